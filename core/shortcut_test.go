package core_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

// With the memory ledger unwrapped, a remembered token spends its counters
// without a look-up. Every way out of the ledger must still reach it.
func TestRememberedTokenCannotOutliveItsLedgerEntry(t *testing.T) {
	for name, remove := range map[string]func(*world, core.Ledger, core.TokenRef){
		"drop": func(w *world, l core.Ledger, ref core.TokenRef) { rig.OK(t, l.Drop(t.Context(), ref.Session)) },
		"strike": func(w *world, l core.Ledger, ref core.TokenRef) {
			rig.OK(t, l.Strike(t.Context(), w.clock.Now(), ref, 1))
		},
		"pushed out": func(w *world, _ core.Ledger, _ core.TokenRef) {
			w.clock.Advance(time.Second)
			for i := range 8 {
				w.issue(core.Login{Subject: fmt.Sprint("other", i)})
			}
		},
		"cap": func(w *world, l core.Ledger, ref core.TokenRef) {
			for i := range 10_000 {
				rig.OK(t, l.Admit(t.Context(), w.clock.Now(), core.TokenRef{Session: ref.Session, Token: fmt.Sprint(i)}, time.Hour))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, core.Config{})
			cfg := w.cfg
			cfg.Ledger = core.NewMemoryLedger(4)
			w.open(cfg)
			s := w.signer()
			c := s.Factor(wire.FormEmpty)
			sign := func(counter uint32) string { c.Counter = counter; return s.SignWith(c, "GET", "/x", "") }
			id, _ := w.verify(w.request("GET", "/x", "", sign(0)))
			token := sign(1)
			rig.Equal(t, rig.Parallel(64, func(int) core.Code { return w.try(token) }), map[core.Code]int{passed: 1, core.CodeTokenReplayed: 63})
			rig.Equal(t, []core.Code{w.try(sign(0)), w.try(sign(513)), w.try(sign(1))}, []core.Code{core.CodeTokenReplayed, passed, core.CodeTokenReplayed})

			claims, err := core.Claims[struct{ JTI string }](id)
			rig.OK(t, err)
			remove(w, cfg.Ledger, core.TokenRef{Session: id.SessionID, Token: claims.JTI})
			rig.Equal(t, w.try(sign(2)), core.CodeTokenExpired)
		})
	}
}
