package ids

import (
	"strings"
	"testing"

	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestOnlyWhatNewMakesIsValid(t *testing.T) {
	id := New()
	rig.Equal(t, []bool{Valid(id), Same(id, id), Same(id, New())}, []bool{true, true, false})
	for _, other := range []string{"", id[1:], id + "A", id[1:] + "\n", id[:Length-1] + "B", strings.Repeat("*", Length)} {
		rig.Equal(t, Valid(other), false)
	}
}
