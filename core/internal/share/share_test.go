package share

import (
	"testing"

	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestEachGreedySubjectLeavesMostOfWhatItFound(t *testing.T) {
	b := NewBudget(17_000, 0)
	take := func(a Account) (taken int) {
		for ; !b.Exceeded(a); taken++ {
			b.Add(a, 1)
		}
		return taken
	}
	rig.Equal(t, []int{take(0), take(1), take(2), take(0)}, []int{1001, 942, 886, 0})
	b.Add(0, -1001)
	rig.Equal(t, take(0), 893)
}
