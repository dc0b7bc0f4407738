package rate

import (
	"context"
	"io"
	"sync"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/internal/spent"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestOnlyWrongGuessesStayCounted(t *testing.T) {
	var clock rig.Clock
	guesses := (&Limiter{Counter: spent.New(4), Now: clock.Now}).New("guesses", "u1", 2, time.Minute)
	try := func(outcome error) error { return guesses.Guard(t.Context(), func() error { return outcome }) }
	for range 2 {
		rig.OK(t, try(nil))
		rig.Is(t, try(io.EOF), io.EOF)
		rig.Contains(t, try(refusal.BadCredentials("wrong")), "invalid_credentials")
	}
	clock.Advance(20 * time.Second)
	limited := refusal.Of(try(nil))
	rig.Equal(t, limited.Code, protocol.CodeRateLimited)
	rig.Equal(t, limited.RetryAfter, 40*time.Second)
	clock.Advance(limited.RetryAfter)
	rig.OK(t, try(nil))
}

// slowCounter lets a test act around the next call that reaches the ledger.
type slowCounter struct {
	Counter
	afterTake, beforeGiveBack func()
}

func (c *slowCounter) Count(ctx context.Context, now time.Time, name string, delta int, window time.Duration) (int, time.Duration, error) {
	once := func(action *func()) {
		if run := *action; run != nil {
			*action = nil
			run()
		}
	}
	if delta < 0 {
		once(&c.beforeGiveBack)
	} else {
		defer once(&c.afterTake)
	}
	return c.Counter.Count(ctx, now, name, delta, window)
}

func TestAttemptOfOneWindowBuysNoGuessInTheNext(t *testing.T) {
	for name, delay := range map[string]func(c *slowCounter, meanwhile func()){
		"its count is answered late": func(c *slowCounter, meanwhile func()) { c.afterTake = meanwhile },
		"it is given back late":      func(c *slowCounter, meanwhile func()) { c.beforeGiveBack = meanwhile },
	} {
		t.Run(name, func(t *testing.T) {
			var clock rig.Clock
			counter := &slowCounter{Counter: spent.New(4)}
			guesses := (&Limiter{Counter: counter, Now: clock.Now}).New("guesses", "u1", 2, 15*time.Minute)
			tried := 0
			guess := func() {
				_ = guesses.Guard(t.Context(), func() error { tried++; return refusal.BadCredentials("wrong") })
			}
			guess()
			guess()
			clock.Advance(15*time.Minute - time.Second)
			nextWindow := sync.OnceFunc(func() { clock.Advance(time.Second); guess(); guess() })
			delay(counter, nextWindow)
			guess() // turned away
			counter.beforeGiveBack = nil
			nextWindow()
			guess()
			rig.Equal(t, tried, 4)
		})
	}
}
