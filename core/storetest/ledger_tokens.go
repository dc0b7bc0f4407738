package storetest

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/otjwt/otjwt/core"
)

func (t *ledgerTest) unknownTokensAreNotLive() {
	t.notLive(first)
	t.admit(ttl, second)
	t.notLive(first, core.TokenRef{Session: stranger.Session, Token: second.Token})
	// The refused calls have left nothing behind.
	t.admit(ttl, first)
	t.spend(first, 0, 0, nil)
}

func (t *ledgerTest) countersAreSpentOnceInAnyOrder() {
	const counters = 1100
	t.admit(ttl, first)
	for _, counter := range rand.New(rand.NewPCG(1, 2)).Perm(counters) {
		t.spend(first, 7, uint32(counter), nil)
	}
	for counter := range uint32(counters) {
		t.spend(first, 7, counter, core.ErrSpent)
	}
}

// Neighbours here fall together in a float64, a signed or shorter integer, or
// digits joined without a separator.
func (t *ledgerTest) extremeStreamsAndCounters() {
	streams := []uint64{0, 1, 11, 1 << 32, 1 << 53, 1<<53 + 1, math.MaxInt64, 1 << 63, 1<<63 + 1, math.MaxUint64 - 1, math.MaxUint64}
	counters := []uint32{0, 1, 11, 1 << 16, 1 << 24, 1<<24 + 1, math.MaxInt32, 1 << 31, math.MaxUint32 - 1, math.MaxUint32}
	t.admit(ttl, first)
	for _, stream := range streams {
		for _, counter := range counters {
			t.spend(first, stream, counter, nil)
			t.highestIs(first, stream, counter)
		}
	}
	for _, stream := range streams {
		for _, counter := range counters {
			t.spend(first, stream, counter, core.ErrSpent)
		}
	}
}

func (t *ledgerTest) tokensAreApart() {
	tokens := []core.TokenRef{
		first, second, stranger,
		{Session: "Session", Token: "first"}, {Session: "session", Token: "First"},
		{Session: "a-", Token: "b"}, {Session: "a", Token: "-b"}, {Session: "a", Token: "1"}, {Session: "a", Token: "01"},
	}
	t.admit(ttl, tokens...)
	for _, expected := range []error{nil, core.ErrSpent} {
		for _, token := range tokens {
			t.spend(token, 1, 1, expected)
		}
	}
}

func (t *ledgerTest) highest() {
	t.admit(ttl, first, second)
	t.highestIs(first, 5, 0)
	var highest uint32
	for _, counter := range []uint32{0, 7, 3, 8, 63, 64, 5000, 9, 4999, 1000, 5001, 1 << 30, 6000} {
		t.spend(first, 5, counter, nil)
		highest = max(highest, counter)
		t.highestIs(first, 5, highest)
	}
	t.highestIs(first, 4, 0)
	t.highestIs(first, 6, 0)
	t.highestIs(second, 5, 0)
}

func (t *ledgerTest) tokensExpire() {
	// A shorter life that is admitted later must not shorten the entry's.
	t.admit(2*ttl, first)
	t.admit(ttl, second)
	t.spend(first, 0, 0, nil)

	t.at(ttl - time.Millisecond)
	t.spend(second, 0, 0, nil) // using a token does not prolong it
	t.at(ttl)
	t.notLive(second)
	t.admit(2*ttl, third)
	t.notLive(second)
	t.spend(first, 0, 0, core.ErrSpent)
	t.spend(third, 0, 0, nil)

	t.at(2 * ttl)
	t.notLive(first)
	t.spend(third, 0, 0, core.ErrSpent)
	t.at(3 * ttl)
	t.notLive(third)
}

func (t *ledgerTest) admitAgainForgetsNothing() {
	t.admit(ttl, first)
	t.spend(first, 1, 9000, nil)
	t.strike(first, 1, 2)
	t.at(time.Minute)
	t.admit(ttl, first, second)
	t.spend(first, 1, 9000, core.ErrSpent)
	t.highestIs(first, 1, 9000)
	t.strike(first, 1, 2)
	t.notLive(first)
}

func (t *ledgerTest) strikes() {
	const limit = 3
	t.strike(first, limit, limit) // of an unknown session
	t.notLive(first)
	t.admit(ttl, second, stranger)
	t.strike(first, limit, limit) // of a known one
	t.notLive(first)
	t.spend(second, 0, 0, nil)

	t.admit(ttl, first)
	t.strike(first, limit-1, limit)
	t.strike(second, limit-1, limit)
	t.spend(first, 0, 0, nil) // a success forgives nothing
	t.strike(first, 1, limit)
	t.notLive(first)
	t.spend(second, 0, 0, core.ErrSpent)
	t.spend(stranger, 0, 0, nil)

	t.admit(ttl, third)
	t.notLive(first)
	t.strike(third, 1, 1)
	t.notLive(third)
}

func (t *ledgerTest) drop() {
	want(t.T, "Drop of an unknown session", t.ledger.Drop(t.Context(), first.Session), nil)
	t.admit(ttl, first, second, stranger)
	t.spend(stranger, 0, 0, nil)
	want(t.T, "Drop", t.ledger.Drop(t.Context(), first.Session), nil)
	t.notLive(first, second)
	t.spend(stranger, 0, 0, core.ErrSpent)
	t.admit(ttl, third)
	t.notLive(first, second)
}

func (t *ledgerTest) sweepKeepsWhatIsLive() {
	t.admit(ttl/2, first, stranger)
	t.admit(ttl, second)
	t.spend(second, 0, 0, nil)
	t.spendProof("owner", "short", ttl/2, nil)
	t.spendProof("owner", "long", ttl, nil)
	t.add("name", 1, 1, ttl)

	t.at(ttl - time.Millisecond)
	want(t.T, "Sweep", t.ledger.Sweep(t.Context(), t.now), nil)
	t.notLive(first, stranger)
	t.spend(second, 0, 0, core.ErrSpent)
	t.spendProof("owner", "long", ttl, core.ErrSpent)
	t.add("name", 1, 2, time.Millisecond)
}

// A ledger that never waits may ignore its context. One that gives up must not
// make that look like an answer.
func (t *ledgerTest) endedContextIsNoVerdict() {
	t.admit(ttl, first)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for name, call := range map[string]func(context.Context) error{
		"Spend":      func(ctx context.Context) error { return t.ledger.Spend(ctx, t.now, first, 0, 0) },
		"SpendProof": func(ctx context.Context) error { return t.ledger.SpendProof(ctx, t.now, "owner", "proof", ttl) },
	} {
		switch err := call(ctx); {
		case err == nil:
			want(t.T, name+" after a success", call(t.Context()), core.ErrSpent)
		case errors.Is(err, core.ErrSpent), errors.Is(err, core.ErrNotLive), errors.Is(err, core.ErrFull):
			t.Fatalf("%s with an ended context: %v", name, err)
		}
	}
}

func (t *ledgerTest) oneCounterRace() {
	t.admit(ttl, first)
	for counter := range uint32(8) {
		oneWinner(t.T, race(func(int) error { return t.ledger.Spend(t.Context(), t.now, first, 1, counter) }), core.ErrSpent)
	}
}

// A ledger that reads an entry, changes it and writes it back loses some.
func (t *ledgerTest) parallelWritesAreAllKept() {
	token := func(i int) core.TokenRef { return core.TokenRef{Session: first.Session, Token: strconv.Itoa(i)} }
	t.admit(ttl, first)
	want(t.T, "parallel calls", errors.Join(race(func(i int) error {
		return errors.Join(
			t.ledger.Admit(t.Context(), t.now, token(i), ttl),
			t.ledger.Spend(t.Context(), t.now, first, 1, uint32(i)),
			t.ledger.Strike(t.Context(), t.now, first, racers+1),
		)
	})...), nil)
	for i := range racers {
		t.spend(first, 1, uint32(i), core.ErrSpent)
		t.spend(token(i), 1, 0, nil)
	}
	t.strike(first, 1, racers+1)
	t.notLive(first)
}
