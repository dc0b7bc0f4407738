package mastersecret

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestCommentsAreKeptApartFromSecrets(t *testing.T) {
	secret, comment := strings.Repeat("s", 32), "# the master secret that must not be committed"
	set := Read(comment + "\n'" + secret + "'")
	rig.Equal(t, len(set.Check()), 0)
	secrets, guessable := set.Texts()
	rig.Equal(t, secrets, []string{secret, "'" + secret + "'"})
	rig.Equal(t, guessable, []string{comment})
	rig.Lacks(t, fmt.Sprintf("%#v", set), secret)
}

func TestCheckNamesEachFaultAndNoSecret(t *testing.T) {
	faults := errors.Join(Read("hunter2,hunter22").Check()...)
	rig.Contains(t, faults, "secret 1 has 7 bytes", "secret 2 has 8 bytes")
	rig.Lacks(t, faults, "hunter")
}
