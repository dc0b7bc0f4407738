package permit

import (
	"testing"

	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestScopesAndClaims(t *testing.T) {
	p, err := New([]string{"a", "b:c"}, map[string]int{"n": 1})
	rig.OK(t, err)
	rig.Equal(t, []string{p.Scope, string(p.Claims)}, []string{"a b:c", `{"n":1}`})
	_, err = New([]string{"a admin"}, nil)
	rig.Contains(t, err, "without spaces")
	_, err = New(nil, map[string]string{"SUB": "root"})
	rig.Contains(t, err, "set by otjwt")
	_, err = New(nil, []int{1})
	rig.Contains(t, err, "JSON object")
}
