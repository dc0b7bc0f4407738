package table

import (
	"fmt"
	"testing"

	"github.com/otjwt/otjwt/internal/test/rig"
)

type entry struct{ expiry, count int64 }

func (e *entry) Expiry() int64 { return e.expiry }

func set(t *Table[*entry], key string, expiry int64) {
	t.Update(key, 0, func(*entry, bool) *entry { return &entry{expiry: expiry} })
}

func size(t *Table[*entry], now int64) (n int) {
	t.Sweep(now, func(*entry) { n++ })
	return n
}

func TestExpiryAndDeletion(t *testing.T) {
	table := New[*entry](10, nil)
	set(table, "a", 10)
	set(table, "b", 20)
	set(table, "c", 20)
	table.Delete("c")
	_, before := table.Get("a", 9)
	_, after := table.Get("a", 10)
	rig.Equal(t, []bool{before, after}, []bool{true, false})
	rig.Equal(t, []int{size(table, 9), size(table, 10), size(table, 0)}, []int{2, 1, 1})
}

func TestFloodStaysInBoundsAndSparesLongLivedEntries(t *testing.T) {
	for _, limit := range []int{2, 100, 5000} {
		table := New[*entry](limit, nil)
		set(table, "guesses", 900)
		for i := range 20_000 {
			set(table, fmt.Sprint(i), 60)
		}
		held := 0
		for i := range table.shards {
			held += table.shards[i].cache.Load().ItemCount()
		}
		_, kept := table.Get("guesses", 0)
		rig.Equal(t, []bool{held <= limit, held >= limit/2, kept}, []bool{true, true, true})
	}
}

func TestNoUpdateIsLostToASweep(t *testing.T) {
	table := New[*entry](100, nil)
	rig.Parallel(8, func(int) bool {
		for range 500 {
			set(table, "expired", 1)
			table.Update("n", 0, func(old *entry, live bool) *entry {
				if !live {
					return &entry{expiry: 9, count: 1}
				}
				return &entry{expiry: 9, count: old.count + 1}
			})
			table.Sweep(5, nil)
		}
		return true
	})
	n, _ := table.Get("n", 0)
	rig.Equal(t, n.count, 4000)
}

func TestEachEntryThatLeavesIsReportedOnce(t *testing.T) {
	var left []int64
	table := New(4, func(e *entry) { left = append(left, e.expiry) })
	for _, expiry := range []int64{1, 2, 3, 4, 5} { // the fifth pushes out the first
		set(table, fmt.Sprint(expiry), expiry)
	}
	table.Delete("5")
	table.Update("2", 2, func(*entry, bool) *entry { return &entry{expiry: 9} })
	table.Sweep(3, nil)
	table.Sweep(3, nil)
	rig.Equal(t, left, []int64{1, 5, 2, 3})
}
