package rate

import (
	"io"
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
