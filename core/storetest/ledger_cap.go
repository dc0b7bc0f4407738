package storetest

import (
	"errors"
	"fmt"

	"github.com/otjwt/otjwt/core"
)

const (
	// An entry must hold at least fewestItems streams, scattered counters or
	// tokens. It cannot hold mostItems, since each takes more than four bytes.
	fewestItems = 512
	mostItems   = core.MaxEntryBytes / 4
)

// A flood gives the i-th of a series of counters that share no storage.
type flood func(i int) (stream uint64, counter uint32)

// Multiplying by an odd number scatters values and never repeats one.
func scatter(i int) uint64 { return uint64(i) * 0x9e3779b97f4a7c15 }

func (t *ledgerTest) capOnStreams() {
	t.capDropsWholeTokens(func(i int) (uint64, uint32) { return scatter(i), 0 })
}

func (t *ledgerTest) capOnHugeCounters() {
	t.capDropsWholeTokens(func(i int) (uint64, uint32) { return 1, uint32(scatter(i)) })
}

func (t *ledgerTest) capDropsWholeTokens(next flood) {
	t.admit(ttl, first, second, stranger)
	room := t.fill(stranger, next, mostItems)
	if room < fewestItems || room == mostItems {
		t.Fatalf("a session's only token took %d scattered counters, want it dropped between %d and %d", room, fewestItems, mostItems)
	}
	t.notLive(stranger)

	// Either token's share fits, and the two together do not.
	share := room * 3 / 5
	for _, token := range []core.TokenRef{first, second} {
		if n := t.fill(token, next, share); n < share {
			t.Fatalf("%v was dropped after %d counters, though an entry has room for %d", token, n, room)
		}
	}
	t.notLive(first)
	for i := range share {
		stream, counter := next(i)
		t.spend(second, stream, counter, core.ErrSpent)
	}

	t.admit(ttl, third)
	t.spend(third, 0, 0, nil)
	t.notLive(first)
}

// fill spends up to most counters and returns how many the token lived for.
// All the while, earlier ones must stay refused.
func (t *ledgerTest) fill(token core.TokenRef, next flood, most int) int {
	t.Helper()
	spend := func(i int) error {
		stream, counter := next(i)
		return t.ledger.Spend(t.Context(), t.now, token, stream, counter)
	}
	for i := range most {
		err := spend(i)
		if errors.Is(err, core.ErrNotLive) {
			return i
		}
		want(t.T, "Spend of a new counter", err, nil)
		if i%64 != 0 {
			continue
		}
		for _, earlier := range []int{0, i / 2, i} {
			if err := spend(earlier); !errors.Is(err, core.ErrNotLive) {
				want(t.T, fmt.Sprintf("counter %d again after %d", earlier, i), err, core.ErrSpent)
			}
		}
	}
	return most
}

func (t *ledgerTest) capOnTokens() {
	token := func(i int) core.TokenRef {
		return core.TokenRef{Session: first.Session, Token: fmt.Sprintf("%022x", scatter(i))}
	}
	for i := range mostItems {
		t.admit(ttl, token(i))
		if i%64 != 0 {
			continue
		}
		_, err := t.ledger.Highest(t.Context(), t.now, token(0), 0)
		if i >= fewestItems && errors.Is(err, core.ErrNotLive) {
			t.highestIs(token(i), 0, 0)
			t.highestIs(token(i-1), 0, 0)
			return
		}
		want(t.T, fmt.Sprintf("the oldest of %d tokens", i+1), err, nil)
	}
	t.Fatalf("a session holds %d tokens, which cannot fit in MaxEntryBytes", mostItems)
}
