package main

import (
	"fmt"
	"runtime"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func liveHeap() float64 { return float64(rig.LiveHeap()) }

func (e effort) memory() {
	perRequest := bytesPerRequest(e.sessions[len(e.sessions)-1])
	row("replay memory per request of a busy client", fmt.Sprintf("%.2f B", perRequest), "", "", "≤ 1 B", perRequest <= 1)
	for _, sessions := range e.sessions {
		size := bytesPerSession(sessions)
		row(fmt.Sprintf("ledger and cache per session, of %d", sessions), fmt.Sprintf("%.0f B", size), "", "", "≤ 2,048 B", size <= 2048)
	}
}

func bytesPerRequest(requests int) float64 {
	w := oneTime(core.ModeRequest, 1)
	defer w.close()
	before := liveHeap()
	for range requests {
		w.do(header(w.next()))
	}
	defer runtime.KeepAlive(w)
	return (liveHeap() - before) / float64(requests)
}

// bytesPerSession is what is freed when all but the store is let go.
func bytesPerSession(sessions int) float64 {
	store := core.NewMemoryStore(0)
	defer runtime.KeepAlive(store)
	withLedgerAndCache := func() float64 {
		// Nothing may lapse or be pushed out before it has been counted.
		auth := newAuth(core.Config{Store: store, Limits: core.Limits{CacheTTL: time.Hour, CachedTokens: 1 << 21}})
		defer auth.Close()
		for i := range sessions {
			// Not newClient: its Login reaches auth, and Go keeps the stopped timer of a login for a while.
			grant := must(auth.Issue(ctx, login(i)))
			verify(auth, header(sign(must(clienttransport.New(clienttransport.Config{BaseURL: origin, Grant: &grant})))))
		}
		return liveHeap()
	}()
	return (withLedgerAndCache - liveHeap()) / float64(sessions)
}
