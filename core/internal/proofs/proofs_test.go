package proofs

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core/internal/rate"
	"github.com/otjwt/otjwt/core/internal/spent"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func TestProofIsKeptUntilItsTimeHasPassed(t *testing.T) {
	var clock rig.Clock
	ledger := spent.New(4)
	book := Book{Ledger: ledger, Rates: &rate.Limiter{Counter: ledger, Now: clock.Now}, MaxAge: 30 * time.Second, MaxAhead: 5 * time.Second}
	early := wire.Proof{Factor: wire.Factor{Time: clock.Now().Add(time.Hour).UnixMilli()}}
	spend := func(session int) error {
		return book.Spend(t.Context(), clock.Now(), Owner{Subject: "u1", ID: fmt.Sprint(session), Session: true}, &early)
	}
	for session := range earlySessions {
		rig.OK(t, spend(session))
	}
	rig.Is(t, spend(0), spent.ErrSpent)
	rig.Is(t, spend(earlySessions), ErrEarlyUnrecorded)
	clock.Advance(time.Hour + book.MaxAge)
	rig.Is(t, spend(0), spent.ErrSpent)
}

// remoteLedger heeds its context, as one across a network does. It tells
// of each count that it has made.
type remoteLedger struct {
	*spent.Ledger
	counted func()
}

func (l *remoteLedger) Count(ctx context.Context, now time.Time, name string, delta int, window time.Duration) (int, time.Duration, error) {
	if err := ctx.Err(); err != nil {
		return 0, 0, err
	}
	defer l.counted()
	return l.Ledger.Count(ctx, now, name, delta, window)
}

func (l *remoteLedger) SpendProof(ctx context.Context, now time.Time, owner, proof string, ttl time.Duration) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return l.Ledger.SpendProof(ctx, now, owner, proof, ttl)
}

func TestCopiesThatHangUpUseNoAllowance(t *testing.T) {
	for name, c := range map[string]struct {
		lead   time.Duration
		counts int // before the client hangs up
	}{"timely": {0, 1}, "early": {time.Hour, 2}} {
		t.Run(name, func(t *testing.T) {
			var clock rig.Clock
			ledger := &remoteLedger{spent.New(4), func() {}}
			book := Book{Ledger: ledger, Rates: &rate.Limiter{Counter: ledger, Now: clock.Now}, MaxAge: 30 * time.Second, MaxAhead: 5 * time.Second}
			spend := func(ctx context.Context, session string, signature byte) error {
				proof := wire.Proof{Factor: wire.Factor{Time: clock.Now().Add(c.lead).UnixMilli()}}
				proof.Signature[0] = signature
				return book.Spend(ctx, clock.Now(), Owner{Subject: "u1", ID: session, Session: true}, &proof)
			}
			rig.OK(t, spend(t.Context(), "logged", 1))
			for range leastProofs {
				ctx, hangUp := context.WithCancel(t.Context())
				left := c.counts
				ledger.counted = func() {
					if left--; left == 0 {
						hangUp()
					}
				}
				_ = spend(ctx, "logged", 1)
				hangUp()
			}
			for i := range byte(2 * spent.ReserveProofs) {
				rig.OK(t, spend(t.Context(), "other", i))
			}
		})
	}
}
