package core_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

const callTimeout = 3 * time.Second

// unruly is a world whose hooks, store and ledger misbehave in one place.
type unruly struct {
	*world
	fault atomic.Pointer[fault]
}

type fault struct {
	place string
	act   func()
}

func (u *unruly) at(place string) {
	if f := u.fault.Load(); f != nil && f.place == place {
		f.act()
	}
}

func (u *unruly) misbehave(place string, act func()) { u.fault.Store(&fault{place, act}) }

type unrulyStore struct {
	core.Store
	u *unruly
}

func (s unrulyStore) Session(ctx context.Context, id string) (core.SessionRecord, core.KeyRecord, error) {
	s.u.at("Store.Session")
	return s.Store.Session(ctx, id)
}

func (s unrulyStore) Key(ctx context.Context, id string) (core.KeyRecord, error) {
	s.u.at("Store.Key")
	return s.Store.Key(ctx, id)
}

func (s unrulyStore) Account(ctx context.Context, username string) (core.AccountRecord, error) {
	s.u.at("Store.Account")
	return s.Store.Account(ctx, username)
}

func (s unrulyStore) Update(ctx context.Context, subject string, decide func(core.Records) (core.Change, error)) error {
	s.u.at("Store.Update")
	defer s.u.at("Store.Update, committed")
	return s.Store.Update(ctx, subject, decide)
}

func (s unrulyStore) Sweep(ctx context.Context, now time.Time) error {
	s.u.at("Store.Sweep")
	return s.Store.Sweep(ctx, now)
}

type unrulyLedger struct {
	core.Ledger
	u *unruly
}

func (l unrulyLedger) Spend(ctx context.Context, now time.Time, ref core.TokenRef, stream uint64, counter uint32) error {
	l.u.at("Ledger.Spend")
	return l.Ledger.Spend(ctx, now, ref, stream, counter)
}

func (l unrulyLedger) Sweep(ctx context.Context, now time.Time) error {
	l.u.at("Ledger.Sweep")
	return l.Ledger.Sweep(ctx, now)
}

// newUnruly needs a synctest bubble.
func newUnruly(t *testing.T) *unruly {
	u := &unruly{world: newWorld(t, core.Config{})}
	u.Close()
	cfg, record := u.cfg, u.cfg.OnEvent
	cfg.Limits.Timeout, cfg.Store, cfg.Ledger = callTimeout, unrulyStore{u.store, u}, unrulyLedger{u.ledger, u}
	cfg.OnEvent = func(ctx context.Context, e core.Event) { record(ctx, e); u.at("OnEvent") }
	cfg.AuthorizeRegistration = func(context.Context, core.Account) error { u.at("AuthorizeRegistration"); return nil }
	cfg.Authorize = func(_ context.Context, access *core.Access) error {
		u.at("Authorize")
		u.at("Authorize " + access.Subject)
		access.Scopes = []string{"late"}
		return nil
	}
	u.open(cfg)
	return u
}

func (w *world) eventsOf(kind core.EventKind) []core.Event {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.events), func(e core.Event) bool { return e.Kind != kind })
}

var misdeeds = map[string]struct {
	act  func()
	took time.Duration
	log  string
}{
	"late":   {func() { time.Sleep(10 * callTimeout) }, callTimeout, "no answer within 3s"},
	"panics": {func() { panic("out of order") }, 0, "panic: out of order"},
	"exits":  {runtime.Goexit, 0, "ended its goroutine"},
}

func TestMisbehavingCallbackGives503InTime(t *testing.T) {
	renew := func(w *world, s rig.Signer) core.Code { return w.renew(&s) }
	register := func(w *world, _ rig.Signer) core.Code {
		return w.post("/register", wire.RegisterRequest{Username: "demo", Password: password}).code
	}
	for place, request := range map[string]func(*world, rig.Signer) core.Code{
		"Authorize": renew, "AuthorizeRegistration": register,
		"Store.Session": (*world).use, "Store.Update": register, "Ledger.Spend": (*world).use,
	} {
		for name, misdeed := range misdeeds {
			t.Run(place+"/"+name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					u := newUnruly(t)
					s, began := u.signer(), time.Now()
					u.misbehave(place, misdeed.act)
					rig.Equal(t, request(u.world, s), core.CodeUnavailable)
					rig.Equal(t, time.Since(began), misdeed.took)
					rig.Contains(t, u.log.String(), "level=ERROR", misdeed.log)

					time.Sleep(10 * callTimeout) // the late answer changes nothing
					_, err := u.AccountByUsername(t.Context(), "demo")
					rig.Is(t, err, core.ErrNotFound)
					u.fault.Store(nil)
					rig.Equal(t, request(u.world, s), passed)
				})
			})
		}
	}
}

func TestLateDenialEndsNoSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, core.Config{Authorize: func(ctx context.Context, access *core.Access) error {
			if !access.Renewal {
				return nil
			}
			<-ctx.Done()
			return core.ErrDenied
		}})
		s := w.signer()
		rig.Equal(t, []core.Code{w.renew(&s), w.use(s)}, []core.Code{core.CodeUnavailable, passed})
	})
}

func TestMisbehavingOnEventLeavesNoChangeHalfDone(t *testing.T) {
	for name, misdeed := range misdeeds {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				u := newUnruly(t)
				one, two := u.signer(), u.signer()
				u.identity(one)
				u.misbehave("OnEvent", misdeed.act)
				began := time.Now()
				rig.OK(t, u.Erase(t.Context(), "u1"))
				rig.Equal(t, time.Since(began), misdeed.took)
				rig.Contains(t, u.log.String(), "Config.OnEvent failed", misdeed.log)
				rig.Equal(t, []core.Code{u.use(one), u.use(two)}, []core.Code{core.CodeSessionEnded, core.CodeSessionEnded})
				rig.Equal(t, u.records("u1"), core.Records{})
				time.Sleep(30 * callTimeout)
				if name != "exits" { // the change's other events still come
					rig.Equal(t, []int{len(u.eventsOf(core.EventSessionEnded)), len(u.eventsOf(core.EventErased))}, []int{2, 1})
				}
			})
		})
	}
}

func TestAbandonedCallsAreBoundedAndShared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		u := newUnruly(t)
		var stuck atomic.Int32
		over := make(chan struct{})
		hang := func() { stuck.Add(1); <-over }
		issue := func(subject string) bool {
			_, err := u.Issue(t.Context(), core.Login{Subject: subject})
			return err == nil
		}
		u.misbehave("Authorize greedy", hang)
		rig.Equal(t, rig.Parallel(1500, func(int) bool { return issue("greedy") }), map[bool]int{false: 1500})
		rig.Equal(t, stuck.Load(), 128)
		rig.Equal(t, issue("another"), true)

		u.misbehave("Authorize", hang)
		rig.Equal(t, rig.Parallel(1500, func(i int) bool { return issue(fmt.Sprint(i)) }), map[bool]int{false: 1500})
		rig.Equal(t, stuck.Load(), 1024)
		u.fault.Store(nil)
		close(over)
		rig.Equal(t, issue("greedy"), true)
	})
}

func TestInventedKeysOfOneAddressLeaveTheStoreToOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		u := newUnruly(t)
		s, login := u.signer(), u.loginRequest(u.serviceKey(core.ServiceKey{Subject: "job"}), "")
		var stuck atomic.Int32
		over := make(chan struct{})
		defer close(over)
		u.misbehave("Store.Key", func() { stuck.Add(1); <-over })
		rig.Equal(t, rig.Parallel(1100, func(i int) core.Code {
			invented := login
			invented.KeyID = wire.Encode(fmt.Appendf(nil, "%016d", i))
			return u.post("/login", invented).code
		}), map[core.Code]int{core.CodeUnavailable: 1100})
		rig.Equal(t, stuck.Load(), 128)
		rig.Equal(t, u.renew(&s), passed)
	})
}

// An address may try 60 a minute, but calls that hang add up.
func TestInventedUsernamesOfOneAddressGetOneShareOfTheStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		u := newUnruly(t)
		var stuck atomic.Int32
		over := make(chan struct{})
		defer close(over)
		u.misbehave("Store.Account", func() { stuck.Add(1); <-over })
		for minute := range 3 {
			rig.Equal(t, rig.Parallel(60, func(i int) core.Code {
				return u.addDevice(fmt.Sprint("user", minute*60+i), "a long password", "123456").code
			}), map[core.Code]int{core.CodeUnavailable: 60})
			u.clock.Advance(time.Minute + time.Second)
		}
		rig.Equal(t, stuck.Load(), 128)
	})
}

func TestMisbehavingSweepStopsNothingElse(t *testing.T) {
	for _, place := range []string{"Ledger.Sweep", "Store.Sweep"} {
		for name, want := range map[string]int32{"hangs": 1, "panics": 3} {
			t.Run(place+"/"+name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					u := newUnruly(t)
					u.signer()
					u.clock.Advance(31 * day)
					var calls atomic.Int32
					over := make(chan struct{})
					defer close(over)
					u.misbehave(place, func() {
						if calls.Add(1); name == "panics" {
							panic("out of order")
						}
						<-over
					})
					time.Sleep(3*time.Minute + time.Second)
					rig.Equal(t, calls.Load(), want)
					rig.Contains(t, u.log.String(), "sweep failed")
					rig.Equal(t, len(u.records("u1").Sessions) == 0, place == "Ledger.Sweep")
				})
			})
		}
	}
}

func TestCloseDoesNotWaitForASweepThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		u := newUnruly(t)
		u.misbehave("Store.Sweep", func() { time.Sleep(time.Hour) })
		time.Sleep(time.Minute + time.Second)
		began := time.Now()
		u.Close()
		rig.Equal(t, time.Since(began), callTimeout)
		time.Sleep(time.Hour)
	})
}

func TestSessionEndedComesWhenTheSessionNoLongerWorks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		u := newUnruly(t)
		other, s := u.peer(), u.signer()
		other.identity(s)
		var reconnect core.Code
		u.misbehave("OnEvent", func() { u.fault.Store(nil); reconnect = other.use(s) })
		rig.Equal(t, u.postSigned(s, "/logout", nil).Status, 204)
		rig.Equal(t, reconnect, core.CodeSessionEnded)
		rig.Equal(t, len(u.eventsOf(core.EventSessionEnded)), 1)
	})
}

func TestSessionEndedComesOnceHoweverTheEndingIsFinished(t *testing.T) {
	for name, finish := range map[string]func(*world, rig.Signer){
		"a retry": func(w *world, _ rig.Signer) { rig.OK(w, w.EndSessions(w.Context(), "u1")) },
		"many retries": func(w *world, _ rig.Signer) {
			rig.Parallel(16, func(int) error { return w.EndSessions(w.Context(), "u1") })
		},
		"a renewal":     func(w *world, s rig.Signer) { rig.Equal(w, w.peer().renew(&s), core.CodeSessionEnded) },
		"another login": func(w *world, _ rig.Signer) { w.signer() },
		"the sweep":     func(w *world, _ rig.Signer) { w.Sweep() },
		"a late sweep":  func(w *world, _ rig.Signer) { w.clock.Advance(31 * day); w.Sweep() },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, core.Config{})
			s := w.signer()
			id := w.identity(s)
			w.ledger.broken.Store(new("Drop"))
			rig.Is(t, w.EndSession(t.Context(), id.SessionID), context.DeadlineExceeded)
			w.Sweep()
			rig.Equal(t, w.use(s), passed)
			rig.Equal(t, len(w.eventsOf(core.EventSessionEnded)), 0)

			w.ledger.broken.Store(nil)
			want := []core.Event{{Kind: core.EventSessionEnded, Subject: "u1", SessionID: id.SessionID, KeyID: id.KeyID}}
			for range 2 {
				finish(w, s)
				got := w.eventsOf(core.EventSessionEnded)
				for i := range got {
					got[i].Addr = want[0].Addr
				}
				rig.Equal(t, got, want)
				rig.Equal(t, w.use(s), core.CodeSessionEnded)
			}
		})
	}
}

func TestSweepFinishesAnEndingWhoseCommitAnsweredLate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		u := newUnruly(t)
		s := u.signer()
		u.identity(s)
		u.misbehave("Store.Update, committed", func() { u.fault.Store(nil); time.Sleep(2 * callTimeout) })
		rig.Equal(t, errors.Is(u.EndSessions(t.Context(), "u1"), context.DeadlineExceeded), true)
		time.Sleep(time.Minute)
		rig.Equal(t, len(u.eventsOf(core.EventSessionEnded)), 1)
		rig.Equal(t, u.use(s), core.CodeSessionEnded)
	})
}
