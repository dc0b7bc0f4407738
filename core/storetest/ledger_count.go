package storetest

import (
	"errors"
	"slices"
	"time"
)

func (t *ledgerTest) count() {
	t.add("name", 1, 1, ttl)
	t.add("name", 4, 5, ttl)
	t.add("another", -1, 0, ttl)
	t.add("another", 1, 1, ttl)

	// The window stays where it began, also when the count returns to 0.
	t.at(time.Minute)
	t.add("name", 0, 5, ttl-time.Minute)
	t.add("name", -2, 3, ttl-time.Minute)
	t.add("name", -9, 0, ttl-time.Minute)
	t.at(ttl - time.Millisecond)
	t.add("name", 2, 2, time.Millisecond)

	t.at(ttl)
	t.add("name", 1, 1, ttl)
	t.at(5*ttl + time.Minute)
	t.add("name", -1, 0, ttl)
}

func (t *ledgerTest) countRace() {
	counts := make([]int, racers)
	want(t.T, "parallel Counts", errors.Join(race(func(i int) (err error) {
		counts[i], _, err = t.ledger.Count(t.Context(), t.now, "name", 1, ttl)
		return err
	})...), nil)
	slices.Sort(counts)
	for i, count := range counts {
		if count != i+1 {
			t.Fatalf("parallel Counts returned %v, want each of 1 to %d once", counts, racers)
		}
	}
}
