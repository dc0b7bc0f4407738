package budget

import (
	"testing"

	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestEveryShareAndTheWholeAreKept(t *testing.T) {
	b := New(100)
	var leases []*Lease
	take := func(bytes int, user, address string) bool {
		lease := b.Lease(Share{user, 1}, Share{address, 2})
		leases = append(leases, lease)
		return lease.Grow(bytes)
	}
	rig.Equal(t, []bool{take(20, "a", "x"), take(5, "a", "x"), take(1, "a", "y")}, []bool{true, true, false})
	rig.Equal(t, []bool{take(25, "b", "x"), take(1, "c", "x")}, []bool{true, false})
	rig.Equal(t, []bool{take(51, "c", "y"), take(50, "c", "y")}, []bool{false, true})
	for _, lease := range leases {
		lease.Release()
	}
	rig.Equal(t, []int{b.used, len(b.held)}, []int{0, 0})
}

func TestOnlyLeaseMayGrowPastItsShare(t *testing.T) {
	b := New(100)
	lease := b.Lease(Share{"a", 1})
	rig.Equal(t, []bool{lease.Grow(10), lease.Grow(90), lease.Grow(101)}, []bool{true, true, false})
	rig.Equal(t, []bool{b.Lease(Share{"a", 1}).Grow(1), b.Lease(Share{"b", 1}).Grow(10)}, []bool{false, true})
}
