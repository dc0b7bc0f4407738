package core_test

import (
	"context"
	"errors"
	"io"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// pass moves the world's clock and the bubble's together.
func (w *world) pass(d time.Duration) {
	for ; d > 0; d -= time.Second {
		w.clock.Advance(time.Second)
		time.Sleep(time.Second)
		synctest.Wait()
	}
}

// stream returns what says why a stream of s has ended, or passed while it is open.
func (w *world) stream(s rig.Signer) func() core.Code {
	ctx, cancel := w.SessionContext(w.Context(), w.identity(s))
	w.Cleanup(cancel)
	return func() core.Code { return causeOf(ctx) }
}

func causeOf(ctx context.Context) core.Code {
	if refusal, ok := errors.AsType[*core.Error](context.Cause(ctx)); ok {
		return refusal.Code
	}
	if ctx.Err() != nil {
		return core.Code(ctx.Err().Error())
	}
	return passed
}

func inBubble(t *testing.T, name string, test func(t *testing.T)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

func TestSessionContextEndsWithItsSession(t *testing.T) {
	// Before the first look, within the token's life, and long after it.
	for _, age := range []time.Duration{0, 61 * time.Second, 20*time.Minute + time.Second} {
		for want, change := range map[core.Code]func(*world) error{
			core.CodeSessionEnded: func(w *world) error { return w.EndSessions(w.Context(), "u1") },
			core.CodeTokenExpired: func(w *world) error { return w.ExpireTokens(w.Context(), "u1") },
		} {
			inBubble(t, age.String()+" "+string(want), func(t *testing.T) {
				w, _ := newIssuer(t, core.Config{})
				s, peer := w.signer(), w.peer()
				first, second, strangers := peer.stream(s), peer.stream(s), peer.stream(w.issue(core.Login{Subject: "u2"}))
				w.pass(age)
				rig.Equal(t, first(), passed)
				rig.OK(t, change(w))
				w.renew(&s) // a new token in the session's entry hides nothing
				w.pass(5 * time.Second)
				rig.Equal(t, []core.Code{first(), second(), strangers()}, []core.Code{want, want, passed})
			})
		}
	}
}

func TestSessionContextEndsWithTheSessionsAge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, core.Config{TokenTTL: time.Minute})
		short := w.stream(w.issue(core.Login{Subject: "u1", Expires: w.clock.Now().Add(21 * time.Second)}))
		long := w.stream(w.issue(core.Login{Subject: "u1", Expires: w.clock.Now().Add(201 * time.Second)}))
		w.pass(20 * time.Second)
		rig.Equal(t, short(), passed)
		w.pass(5 * time.Second)
		rig.Equal(t, short(), core.CodeSessionEnded)
		w.pass(175 * time.Second)
		rig.Equal(t, long(), passed)
		w.pass(5 * time.Second)
		rig.Equal(t, long(), core.CodeSessionEnded)
	})
}

func TestStreamsOfATokenReadTheStoreOnceAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, _ := newIssuer(t, core.Config{})
		s := w.signer()
		// The token is made in the very second of a change, and is still known to be newer.
		rig.OK(t, w.ExpireTokens(t.Context(), "u1"))
		rig.Equal(t, w.renew(&s), passed)
		var cancels []context.CancelFunc
		for range 100 {
			_, cancel := w.SessionContext(t.Context(), w.identity(s))
			cancels = append(cancels, cancel)
		}
		last, cancel := w.SessionContext(t.Context(), w.identity(s))
		before := w.store.lookUps.Load()
		w.pass(5 * time.Minute)
		for _, cancel := range cancels {
			cancel()
		}
		w.pass(5 * time.Minute)
		rig.Equal(t, []any{causeOf(last), w.store.lookUps.Load() - before}, []any{passed, int64(10)})
		cancel()
		w.pass(5 * time.Minute)
		rig.Equal(t, w.store.lookUps.Load()-before, 10)
	})
}

type failingStore struct {
	core.Store
	down atomic.Bool
}

func (s *failingStore) Session(ctx context.Context, id string) (core.SessionRecord, core.KeyRecord, error) {
	if s.down.Load() {
		return core.SessionRecord{}, core.KeyRecord{}, io.ErrClosedPipe
	}
	return s.Store.Session(ctx, id)
}

type failingLedger struct {
	core.Ledger
	down atomic.Bool
}

func (l *failingLedger) Highest(ctx context.Context, now time.Time, ref core.TokenRef, stream uint64) (uint32, error) {
	if l.down.Load() {
		return 0, io.ErrClosedPipe
	}
	return l.Ledger.Highest(ctx, now, ref, stream)
}

func TestSessionContextInAnOutage(t *testing.T) {
	inBubble(t, "ledger lost", func(t *testing.T) {
		w := newWorld(t, core.Config{})
		s := w.signer()
		open := w.stream(s)
		rig.OK(t, w.ledger.Drop(t.Context(), w.identity(s).SessionID))
		w.pass(3 * time.Minute)
		rig.Equal(t, open(), passed)
	})
	inBubble(t, "ledger down", func(t *testing.T) {
		ledger := &failingLedger{Ledger: core.NewMemoryLedger(16)}
		w := newWorld(t, core.Config{Ledger: ledger})
		open := w.stream(w.signer())
		for _, down := range []bool{true, false, true} {
			ledger.down.Store(down)
			w.pass(25 * time.Second)
			rig.Equal(t, open(), passed)
		}
		w.pass(5 * time.Second)
		rig.Equal(t, open(), core.CodeUnavailable)
	})
	inBubble(t, "store down", func(t *testing.T) {
		store := &failingStore{Store: core.NewMemoryStore(0)}
		w := newWorld(t, core.Config{Store: store})
		open, ended := w.stream(w.issue(core.Login{Subject: "u2", Expires: w.clock.Now().Add(20 * time.Minute)})), w.stream(w.signer())
		w.pass(time.Minute)
		store.down.Store(true)
		rig.OK(t, w.EndSessions(t.Context(), "u1"))
		w.pass(30 * time.Second)
		rig.Equal(t, ended(), core.CodeUnavailable)
		w.pass(18 * time.Minute)
		rig.Equal(t, open(), passed)
		w.pass(time.Minute)
		rig.Equal(t, open(), core.CodeUnavailable)
	})
	inBubble(t, "change that missed the ledger", func(t *testing.T) {
		w := newWorld(t, core.Config{})
		open := w.stream(w.signer())
		w.pass(10 * time.Second)
		w.ledger.broken.Store(new("Drop"))
		rig.Is(t, w.ExpireTokens(t.Context(), "u1"), context.DeadlineExceeded)
		w.pass(time.Minute)
		rig.Equal(t, open(), core.CodeTokenExpired)
	})
}

func TestSessionContextAtAService(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, _ := newIssuer(t, core.Config{TokenTTL: time.Minute})
		service := w.service(reports)
		ended, open := service.stream(at(reports, w.signer())), service.stream(at(reports, w.issue(core.Login{Subject: "u2"})))
		rig.OK(t, w.EndSessions(t.Context(), "u1"))
		w.pass(5 * time.Second)
		rig.Equal(t, ended(), core.CodeTokenExpired)
		w.pass(50 * time.Second)
		rig.Equal(t, open(), passed)
		w.pass(5 * time.Second)
		rig.Equal(t, open(), core.CodeTokenExpired)
	})
}

func TestSessionContextFailsClosed(t *testing.T) {
	w := newWorld(t, core.Config{})
	s := w.signer()
	verified := w.identity(s)
	for _, id := range []*core.Identity{nil, {Subject: verified.Subject, SessionID: verified.SessionID}, w.peer().identity(s)} {
		ctx, cancel := w.SessionContext(t.Context(), id)
		rig.Equal(t, causeOf(ctx), core.CodeMissingToken)
		cancel()
	}
	before, cancel := w.SessionContext(t.Context(), verified)
	defer cancel()
	w.Close()
	<-before.Done()
	after, cancel := w.SessionContext(t.Context(), verified)
	defer cancel()
	rig.Equal(t, []core.Code{causeOf(before), causeOf(after)}, []core.Code{core.CodeUnavailable, core.CodeUnavailable})
}

func TestSessionContextSeesAChangeFromAServerWhoseClockIsBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, core.Config{})
		open := w.stream(w.signer())
		behind, cfg := w.peer(), w.cfg
		cfg.Now = func() time.Time { return w.clock.Now().Add(-10 * time.Second) }
		behind.open(cfg)
		rig.OK(t, behind.ExpireTokens(t.Context(), "u1"))
		w.pass(5 * time.Second)
		rig.Equal(t, open(), core.CodeTokenExpired)
	})
}

func TestSessionContextEndsWhenOnlyTheStoreKnows(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, core.Config{})
		open := w.stream(w.signer())
		apart, cfg := w.peer(), w.cfg
		cfg.Ledger = nil
		apart.open(cfg)
		rig.OK(t, apart.EndSessions(t.Context(), "u1"))
		w.pass(time.Minute)
		rig.Equal(t, open(), core.CodeSessionEnded)
	})
}

func TestLedgerErrorIsNoChangeOfRights(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ledger := &failingLedger{Ledger: core.NewMemoryLedger(16)}
		w := newWorld(t, core.Config{Ledger: ledger})
		s := w.signer()
		rig.OK(t, w.ExpireTokens(t.Context(), "u1"))
		rig.Equal(t, w.renew(&s), passed)
		open := w.stream(s)
		w.pass(55 * time.Second)
		ledger.down.Store(true) // just when the lease is due
		w.pass(10 * time.Second)
		ledger.down.Store(false)
		w.pass(time.Minute)
		rig.Equal(t, open(), passed)
	})
}

// After a challenge the client would send the request again, though its handler has run.
func TestRefusalThatAHandlerGetsCarriesNoChallenge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w, _ := newIssuer(t, core.Config{})
		id := w.identity(w.signer())
		live, cancel := w.SessionContext(t.Context(), id)
		defer cancel()
		rig.OK(t, w.ExpireTokens(t.Context(), "u1"))
		w.pass(6 * time.Second)
		_, err := w.Assert(t.Context(), id, orders)
		for _, err := range []error{context.Cause(live), err} {
			refusal, _ := errors.AsType[*core.Error](err)
			rig.Equal(t, refusal.Code, core.CodeTokenExpired)
			rig.Equal(t, refusal.Response().Header.Get("WWW-Authenticate"), "")
		}
		nobodys, cancelNobodys := w.SessionContext(t.Context(), nil)
		defer cancelNobodys()
		refusal, _ := errors.AsType[*core.Error](context.Cause(nobodys))
		rig.Equal(t, refusal.Response().Header.Get("WWW-Authenticate"), "")
	})
}
