package refusal

import (
	"errors"
	"fmt"
	"testing"

	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestWhatIsNoRefusalIsA503(t *testing.T) {
	failure := errors.New("the disk is full")
	rig.Equal(t, Of(failure).Code, protocol.CodeUnavailable)
	rig.Is(t, Of(failure), failure)
	rig.Lacks(t, Of(failure).Detail, "disk")
	rig.Equal(t, Of(fmt.Errorf("store: %w", SessionEnded(nil))).Code, protocol.CodeSessionEnded)
	// A hook that passes a refusal on has still failed.
	rig.Equal(t, Has(Unavailable(SessionEnded(nil)), protocol.CodeSessionEnded), false)
}

func TestBlame(t *testing.T) {
	who := Caller{Subject: "u1"}
	rig.OK(t, Blame(nil, who))
	rig.Equal(t, Of(Blame(errors.New("failed"), who)).Caller, who)
}
