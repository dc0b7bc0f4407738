// Package storetest checks that a [core.Store] or a [core.Ledger] keeps its
// contract. Start with [Store] or [Ledger]: call one from a test of your own
// implementation, against the real database and with -race.
//
// The suites never sleep: time moves through the now argument. They cannot
// crash, stall or fail over your database, so test yourself that a call ends
// with its context while the server hangs, that a retry after a lost reply is
// not [core.ErrSpent], and that no ledger entry returns from a backup.
package storetest

import (
	"errors"
	"strings"
	"sync"
	"testing"
	"time"
)

// racers is how many goroutines compete in the tests of atomicity.
const racers = 64

// start is far from the real clock, which shows up an implementation that
// reads the wrong one.
var start = time.Date(2040, time.March, 4, 5, 6, 7, 891e6, time.UTC)

// hostileTexts would break out of a query, match as patterns, or be taken for
// one another by a lenient collation or a column with numeric affinity. Package
// core refuses NUL and invalid UTF-8, so neither is here.
var hostileTexts = []string{
	"alice", "Alice", "alice ", " alice", "al%", "al_ce", "*", "?", "$1", ":name",
	"'; DROP TABLE otjwt_keys; --", `" OR ""="`, `\`, `\x00`, "{tag}", "a\r\nb\tc",
	"1", "01", "1.0", "1e0", "NULL", "\u00e9", "e\u0301", "e", "\u202e\ufeff", "🔑", "🔒",
	strings.Repeat("x", 253) + "a", strings.Repeat("x", 253) + "b",
}

// want ends the test unless err is target, which may be nil.
func want(t *testing.T, what string, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("%s: got error %v, want %v", what, err, target)
	}
}

// race runs call in racers goroutines at once and returns their errors.
func race(call func(i int) error) []error {
	errs := make([]error, racers)
	gate := make(chan struct{})
	var running sync.WaitGroup
	for i := range errs {
		running.Go(func() {
			<-gate
			errs[i] = call(i)
		})
	}
	close(gate)
	running.Wait()
	return errs
}

// oneWinner returns the index of the only nil error. The rest must be lost.
func oneWinner(t *testing.T, errs []error, lost error) int {
	t.Helper()
	var winners []int
	for i, err := range errs {
		if err == nil {
			winners = append(winners, i)
		} else {
			want(t, "a loser of the race", err, lost)
		}
	}
	if len(winners) != 1 {
		t.Fatalf("%d of %d parallel calls succeeded, want 1", len(winners), len(errs))
	}
	return winners[0]
}
