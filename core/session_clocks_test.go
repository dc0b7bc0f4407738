package core_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// The server that ends the session finds that it has expired, and the other does not yet.
func TestEndingASessionThatHasJustExpiredReachesAServerWhoseClockIsBehind(t *testing.T) {
	endSessions := func(w *world) error { return w.EndSessions(t.Context(), "u1") }
	for name, end := range map[string]func(*world, *sharedLedger, rig.Signer){
		"at once":              func(w *world, _ *sharedLedger, _ rig.Signer) { rig.OK(w, endSessions(w)) },
		"after a sweep":        func(w *world, _ *sharedLedger, _ rig.Signer) { w.Sweep(); rig.OK(w, endSessions(w)) },
		"after another update": func(w *world, _ *sharedLedger, _ rig.Signer) { w.signer(); rig.OK(w, endSessions(w)) },
		"at the endpoint": func(w *world, _ *sharedLedger, s rig.Signer) {
			rig.Equal(w, w.postSigned(s, "/logout", nil).code, core.CodeSessionEnded)
		},
		"at the second try": func(w *world, ledger *sharedLedger, s rig.Signer) {
			ledger.dropFails.Store(true)
			rig.Contains(w, endSessions(w), "may still work")
			ledger.dropFails.Store(false)
			rig.OK(w, endSessions(w))
		},
	} {
		for _, cached := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ", cached ", cached), func(t *testing.T) {
				w, ledger := newIssuer(t, core.Config{})
				behind, cfg := w.peer(), w.cfg
				cfg.Now = func() time.Time { return w.clock.Now().Add(-3 * time.Second) }
				behind.open(cfg)
				s := w.issue(core.Login{Subject: "u1", Expires: w.clock.Now().Add(10 * time.Second)})
				w.clock.Advance(11 * time.Second)
				if cached {
					rig.Equal(t, behind.use(s), passed)
				}
				end(w, ledger, s)
				rig.Equal(t, behind.use(s), core.CodeSessionEnded)
			})
		}
	}
}

func TestSessionThatHasJustExpiredGoesWithoutAnEvent(t *testing.T) {
	w := newWorld(t, core.Config{})
	w.issue(core.Login{Subject: "u1", Expires: w.clock.Now().Add(10 * time.Second)})
	w.clock.Advance(11 * time.Second)
	w.issue(core.Login{Subject: "u1"})
	rig.Equal(t, len(w.records("u1").Sessions), 1)
	rig.Equal(t, len(w.eventsOf(core.EventLogin)), 2)
	rig.Equal(t, len(w.eventsOf(core.EventSessionEnded)), 0)
}
