package redisledger_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// whileListening spends one counter after another until a caller waits for a bell.
// It runs hook in that round trip, and returns that call's counter and error.
func (l *tapped) whileListening(ctx context.Context, token core.TokenRef, hook func()) (counter uint32, err error) {
	l.t.Helper()
	var reached atomic.Bool
	l.before.Store(new(func(string) {
		if l.Listening() {
			reached.Store(true)
			hook()
		}
	}))
	defer l.before.Store(nil)
	testenv.Eventually(l.t, "a caller waits for a bell", func() bool {
		for range 3 {
			counter++
			if err = l.Spend(ctx, now, token, 1, counter); reached.Load() {
				return true
			}
			want(l.t, err, nil)
		}
		return false
	})
	return counter, err
}

func TestQuietCallGetsItsAnswer(t *testing.T) {
	onEachDeployment(t, func(t *testing.T, d deployment) {
		l := d.tapped(t, redisledger.Config{})
		token := admit(t, l, "session")
		counter, err := l.whileListening(t.Context(), token, func() {})
		want(t, err, nil)
		want(t, verdict(t, l, token, counter), core.ErrSpent)
		awaitNoGoroutine(t)
	})
}

func TestQuietCallEndsWithItsContextThoughAHookHangs(t *testing.T) {
	onEachDeployment(t, func(t *testing.T, d deployment) {
		l := d.tapped(t, redisledger.Config{})
		token := admit(t, l, "session")
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		hung := make(chan struct{})
		counter, err := l.whileListening(ctx, token, func() { cancel(); <-hung })
		want(t, err, context.Canceled)
		want(t, l.Spend(t.Context(), now, token, 2, 0), nil)
		close(hung)
		awaitNoGoroutine(t)
		want(t, verdict(t, l, token, counter), nil) // so it was never sent
	})
}

func TestQuietCallWaitsForASlowAnswer(t *testing.T) {
	l := single(testenv.StartRedis(t)).tapped(t, redisledger.Config{})
	token := admit(t, l, "session")
	counter, err := l.whileListening(t.Context(), token, func() {
		for l.Listening() {
			time.Sleep(time.Millisecond)
		}
	})
	want(t, err, nil)
	want(t, verdict(t, l, token, counter), core.ErrSpent)
}

func TestQuietCallFailsWithItsHook(t *testing.T) {
	for _, misbehave := range []func(){func() { panic("out of order") }, runtime.Goexit} {
		l := single(testenv.StartRedis(t)).tapped(t, redisledger.Config{})
		token := admit(t, l, "session")
		counter, err := l.whileListening(t.Context(), token, misbehave)
		rig.Contains(t, err, "hook")
		want(t, l.Spend(t.Context(), now, token, 1, counter), nil)
		awaitNoGoroutine(t)
	}
}

// soon has a deadline that is always near, and never comes.
type soon struct{ context.Context }

func (soon) Deadline() (time.Time, bool) { return time.Now().Add(redisledger.StallCheck / 2), true }

func TestCallNearItsDeadlineWaitsForNoBell(t *testing.T) {
	l := single(testenv.StartRedis(t)).tapped(t, redisledger.Config{})
	token := admit(t, l, "session")
	var listening atomic.Bool
	l.before.Store(new(func(string) { listening.Store(l.Listening()) }))
	counter, others := uint32(0), 0
	testenv.Eventually(t, "other calls have had bells", func() bool {
		for range 10 {
			hurried := rand.IntN(2) == 0
			ctx := map[bool]context.Context{true: soon{t.Context()}, false: t.Context()}[hurried]
			counter++
			want(t, l.Spend(ctx, now, token, 1, counter), nil)
			if listening.Load() {
				rig.Equal(t, hurried, false)
				others++
			}
		}
		return others > 0 && counter >= 200
	})
}

// Calls come alone or together, and some are cancelled on the way.
func TestEachCounterPassesOnceAsTrafficComesAndGoes(t *testing.T) {
	l := single(testenv.StartRedis(t)).ledger(t, redisledger.Config{})
	token := admit(t, l, "session")
	for counter := range uint32(1500) {
		var passed, cancelled atomic.Int64
		var running sync.WaitGroup
		for range 1 + rand.IntN(2)*rand.IntN(4) {
			running.Go(func() {
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				if rand.IntN(8) == 0 {
					time.AfterFunc(rand.N(200*time.Microsecond), cancel)
				}
				switch err := l.Spend(ctx, now, token, 1, counter); {
				case err == nil:
					passed.Add(1)
				case errors.Is(err, context.Canceled) && ctx.Err() != nil:
					cancelled.Add(1)
				case !errors.Is(err, core.ErrSpent):
					t.Error(err)
				}
			})
		}
		if running.Wait(); passed.Load() > 1 || passed.Load()+cancelled.Load() == 0 {
			t.Fatalf("counter %d passed %d times", counter, passed.Load())
		}
	}
	awaitNoGoroutine(t)
}
