package protocol_test

import (
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestKeyHasOneSpelling(t *testing.T) {
	secret := strings.Repeat("A", 43)
	key, err := protocol.NewKey("a.b", secret)
	rig.OK(t, err)
	parsed, err := protocol.ParseKey(key.Export())
	rig.OK(t, err)
	rig.Equal(t, []string{parsed.ID(), parsed.Export()}, []string{"a.b", "otjwt1.a.b." + secret})
	for _, other := range []string{secret + "\n", secret + "=", secret[1:], secret[1:] + "B", secret + "A"} {
		_, err := protocol.NewKey("a", other)
		rig.Contains(t, err, "32 bytes in base64url")
	}
}
