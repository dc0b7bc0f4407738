package core

import (
	"crypto/rand"
	"crypto/subtle"
	"fmt"
	"log/slog"
	"strings"

	"github.com/otjwt/otjwt/internal/usertext"
	"github.com/otjwt/otjwt/internal/wire"
)

// Secrets is a list of master secrets. The first signs and encrypts; all of
// them verify and decrypt. Printing or logging it shows only their number.
type Secrets struct {
	// fmt prints a *string as an address even where it cannot call Format.
	list []*string
}

// NewSecrets takes secrets as an environment variable or a file holds them:
// each argument is one secret, or several apart by commas or line breaks. Outer
// white space and a byte-order mark do not count. A secret is at least 32 bytes
// of random text, such as `openssl rand -base64 32` prints; [New] checks that.
func NewSecrets(texts ...string) Secrets {
	var s Secrets
	for _, text := range texts {
		for secret := range strings.FieldsFuncSeq(usertext.Clean(text), func(r rune) bool { return r == ',' || r == '\n' || r == '\r' }) {
			if secret = usertext.Clean(secret); secret != "" {
				s.list = append(s.list, &secret)
			}
		}
	}
	return s
}

// GenerateSecret returns a new master secret of 256 random bits.
func GenerateSecret() string { return wire.Encode(randomBytes(32)) }

// Format prints the number of secrets, whatever the verb.
func (s Secrets) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "Secrets(%d)", len(s.list)) }

// LogValue logs the number of secrets.
func (s Secrets) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(s)) }

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // it crashes the program rather than fail
	return b
}

// sameSecret compares in constant time.
func sameSecret[T string | []byte](a, b T) bool {
	return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1
}

const (
	idBytes  = 16
	idLength = 22 // of idBytes in base64url
)

// newID returns 128 random bits as text.
func newID() string { return wire.Encode(randomBytes(idBytes)) }

// isID keeps text that newID cannot have made away from store and ledger.
func isID(text string) bool {
	if len(text) != idLength {
		return false
	}
	_, ok := wire.Decode(text)
	return ok
}
