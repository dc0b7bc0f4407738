package names

import (
	"testing"

	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestSpellingsHaveOneForm(t *testing.T) {
	name, err := Username("  RENE\u0301E\n")
	rig.OK(t, err)
	password, err := NewPassword("password", "cafe\u0301\u00a0au lait")
	rig.OK(t, err)
	rig.Equal(t, []string{name, password}, []string{"ren\u00e9e", "caf\u00e9 au lait"})
}

func TestErrorsNameTheFieldAndNoValue(t *testing.T) {
	_, spaces := Username("a secret")
	_, short := NewPassword("new_password", "secret")
	for field, err := range map[string]error{
		"username": spaces, "new_password": short, "label": CheckLabel("secret\n"), "subject": CheckSubject(""), "profile": CheckProfile([]byte(`"secret"`)),
	} {
		rig.Contains(t, err, "invalid_request: "+field)
		rig.Lacks(t, err, "secret")
	}
}
