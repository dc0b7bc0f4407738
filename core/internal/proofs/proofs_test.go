package proofs

import (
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
