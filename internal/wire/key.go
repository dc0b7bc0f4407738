package wire

import (
	"strings"

	"github.com/otjwt/otjwt/core/protocol"
)

// KeySize is the length of K and of a rotation salt.
const KeySize = 32

// RawKey builds a key from values that are known to be well formed. For others
// it returns the zero Key, which signs nothing.
func RawKey(id string, secret []byte) protocol.Key {
	key, _ := protocol.NewKey(id, Encode(secret))
	return key
}

// KeyBytes returns K, or nil for the zero Key.
func KeyBytes(k protocol.Key) []byte {
	if k.ID() == "" {
		return nil
	}
	text := k.Export()
	secret, _ := Decode(text[strings.LastIndexByte(text, '.')+1:])
	return secret
}
