package core_test

import (
	"encoding/json"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// These are the ways that the documentation of Claims names.
func TestLargeIntegerClaimCanBeReadExactly(t *testing.T) {
	const large = 9007199254740993
	w := newWorld(t, core.Config{})
	id := w.identity(w.issue(core.Login{Subject: "u1", Claims: map[string]int64{"a": large, "b": large}}))
	typed, err := core.Claims[struct {
		A int64
		B json.Number
	}](id)
	rig.OK(t, err)
	raw, err := core.Claims[map[string]json.RawMessage](id)
	rig.OK(t, err)
	rig.Equal(t, typed.A, large)
	rig.Equal(t, []string{typed.B.String(), string(raw["a"])}, []string{"9007199254740993", "9007199254740993"})
}

func TestIdentityFromAnotherAuthVouchesForNothing(t *testing.T) {
	w, other := newWorld(t, core.Config{}), newWorld(t, core.Config{})
	req := w.request("GET", "/x", "", "")
	for _, req.Verified = range []*core.Identity{other.identity(other.signer()), {Subject: "made up"}} {
		_, code := w.verify(req)
		rig.Equal(t, code, core.CodeMissingToken)
	}
}
