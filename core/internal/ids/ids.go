// Package ids makes random ids and bytes, and compares secrets.
package ids

import (
	"crypto/rand"
	"crypto/subtle"
	"encoding/base64"

	"github.com/otjwt/otjwt/internal/wire"
)

// Random returns n bytes from the system.
func Random(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // it crashes the program rather than fail
	return b
}

// Same compares in constant time.
func Same[T string | []byte](a, b T) bool {
	return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1
}

// The size of an id.
const (
	Bytes  = 16
	Length = 22 // of Bytes in base64url
)

var strict = base64.RawURLEncoding.Strict()

// New returns 128 random bits as text.
func New() string { return wire.Encode(Random(Bytes)) }

// Valid keeps text that New cannot have made away from store and ledger.
func Valid(text string) bool {
	if len(text) != Length {
		return false
	}
	var raw [Bytes + 2]byte
	n, err := strict.Decode(raw[:], []byte(text))
	return err == nil && n == Bytes
}
