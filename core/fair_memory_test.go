package core_test

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// fill spends n counters that share no storage, unless the token goes first.
func (w *world) fill(ref core.TokenRef, n int) (live bool) {
	for stream := range uint64(n) {
		err := w.ledger.Spend(w.Context(), w.clock.Now(), ref, stream, 0)
		if errors.Is(err, core.ErrNotLive) {
			return false
		}
		if err != nil {
			w.Fatal(err)
		}
	}
	return true
}

func TestOneSubjectHasAShareOfTheMemoryLedger(t *testing.T) {
	if rig.RanAlone(t) {
		return
	}
	w := newWorld(t, core.Config{Logger: quiet, Ledger: core.NewMemoryLedger(0)})
	open := func(subject string) core.TokenRef {
		w.issue(core.Login{Subject: subject})
		return *w.ledger.admitted.Load()
	}
	before := rig.LiveHeap()
	for range 64 {
		w.fill(open("greedy"), 10_000)
	}
	t.Logf("the subject holds %d bytes", rig.LiveHeap()-before)
	heapGrewAtMost(t, before, 32<<20)
	rig.Equal(t, w.fill(open("greedy"), 4), true)
	// One in 65,536 subjects shares the greedy one's account.
	rig.Equal(t, w.fill(open("busy"), 10_000) || w.fill(open("busy too"), 10_000), true)

	rig.OK(t, w.EndSessions(t.Context(), "greedy"))
	rig.Equal(t, w.fill(open("greedy"), 10_000), true)
}

func TestOneSubjectHasAShareOfTheTokenCache(t *testing.T) {
	w := newWorld(t, core.Config{Logger: quiet, Limits: core.Limits{CachedTokens: 256, SessionsPerKey: 1000}})
	var others []rig.Signer
	for i := range 20 {
		others = append(others, w.issue(core.Login{Subject: fmt.Sprint("u", i)}))
		w.identity(others[i])
	}
	w.clock.Advance(time.Second)
	for range 300 {
		w.identity(w.issue(core.Login{Subject: "greedy"}))
	}
	lookUps := w.store.lookUps.Load()
	for _, s := range others {
		w.identity(s)
	}
	rig.Equal(t, w.store.lookUps.Load(), lookUps)

	w.clock.Advance(time.Minute) // the share comes back
	w.Sweep()
	s := w.issue(core.Login{Subject: "greedy"})
	w.identity(s)
	w.identity(s)
	rig.Equal(t, w.store.lookUps.Load(), lookUps+1)
}

func TestTokenCacheIsBoundedInBytes(t *testing.T) {
	if rig.RanAlone(t) {
		return
	}
	const tokens = 1024
	w := newWorld(t, core.Config{Logger: quiet, Limits: core.Limits{CachedTokens: tokens}})
	var signers []rig.Signer
	for i := range tokens {
		signers = append(signers, w.issue(core.Login{Subject: fmt.Sprint("u", i), Scopes: []string{strings.Repeat("x", 5000)}}))
	}
	before := rig.LiveHeap()
	for _, s := range signers {
		w.identity(s)
	}
	t.Logf("the cache holds %d bytes", rig.LiveHeap()-before)
	heapGrewAtMost(t, before, tokens*2300)
	runtime.KeepAlive(signers)
}

func TestOneSubjectHasAShareOfTheMemoryStore(t *testing.T) {
	w := newWorld(t, core.Config{Logger: quiet, Store: core.NewMemoryStore(32 << 10)})
	for range 64 {
		_, _ = w.Issue(t.Context(), core.Login{Subject: "greedy"}) // until its share is used
	}
	for i := range 10 {
		w.issue(core.Login{Subject: fmt.Sprint("u", i)})
	}
	rig.OK(t, w.EndSessions(t.Context(), "greedy"))
}

// The bounds in the documentation of package core are multiples of these sizes.
func TestBytesOfEachRecordInMemory(t *testing.T) {
	if rig.RanAlone(t) {
		return
	}
	const n = 30_000
	ctx, now := t.Context(), new(rig.Clock).Now()
	for name, c := range map[string]struct {
		most int64
		add  func(l core.Ledger, id string) error
	}{
		"counter": {150, func(l core.Ledger, id string) error { _, _, err := l.Count(ctx, now, id, 1, day); return err }},
		"set of 8 proofs": {400, func(l core.Ledger, id string) (err error) {
			for i := range 8 {
				err = errors.Join(err, l.SpendProof(ctx, now, id, fmt.Sprint(i), day))
			}
			return err
		}},
		"entry that uses its own KiB": {1500, func(l core.Ledger, id string) error {
			ref := core.TokenRef{Session: id, Token: id}
			err := l.Admit(ctx, now, ref, day)
			for stream := range uint64(9) {
				err = errors.Join(err, l.Spend(ctx, now, ref, stream, 0))
			}
			return err
		}},
	} {
		l := core.NewMemoryLedger(0)
		before := rig.LiveHeap()
		for i := range n {
			rig.OK(t, c.add(l, fmt.Sprintf("%022d", i)))
		}
		t.Logf("%s: %d bytes", name, (rig.LiveHeap()-before)/n)
		heapGrewAtMost(t, before, n*c.most)
		runtime.KeepAlive(l)
	}
}

func TestRowsOfASubjectAreBounded(t *testing.T) {
	w := newWorld(t, core.Config{Logger: quiet, Limits: core.Limits{SessionsPerKey: 8}})
	for range 20 {
		key := w.serviceKey(core.ServiceKey{Subject: "u1"})
		for range 10 {
			w.session(key, "")
		}
		w.signer()
	}
	records := w.records("u1")
	rig.Equal(t, []int{len(records.Keys), len(records.Sessions)}, []int{20 + 8, 21 * 8})
}
