package mastersecret

import (
	"crypto/hkdf"
	"crypto/sha256"

	"github.com/otjwt/otjwt/internal/wire"
)

// KIDBytes is the length of a secret's id before it is encoded.
const KIDBytes = 6

// Derive returns a key for one purpose, which tells nothing of those for others.
func Derive(secret, purpose string, size int) []byte {
	key, err := hkdf.Key(sha256.New, []byte(secret), nil, "otjwt/1 "+purpose, size)
	if err != nil {
		// Only a size or a secret that no caller passes can fail, and going on would use an empty key.
		panic("otjwt: " + err.Error())
	}
	return key
}

// KID returns the public id of a secret.
func KID(secret string) string { return wire.Encode(Derive(secret, "kid", KIDBytes)) }
