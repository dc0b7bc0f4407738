package wire

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
)

const (
	// KeySize is the length of K and of a rotation salt.
	KeySize = 32

	maxKeyIDSize  = 128
	keyTextPrefix = "otjwt1."
)

// Key is K with its key_id. Printing or logging it shows only the id.
type Key struct {
	id string
	// fmt prints a *string as an address even where it cannot call Format.
	secret *string
}

// NewKey builds a key from the key_id and key members of a server's answer.
func NewKey(id, secret string) (Key, error) {
	if id == "" || len(id) > maxKeyIDSize || strings.ContainsFunc(id, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return Key{}, errors.New("key_id must be 1 to 128 visible ASCII characters")
	}
	raw, ok := Decode(secret)
	if !ok || len(raw) != KeySize {
		return Key{}, errors.New("key must be 32 bytes in base64url without padding")
	}
	return RawKey(id, raw), nil
}

// RawKey builds a key from values that are known to be well formed.
func RawKey(id string, secret []byte) Key { return Key{id: id, secret: new(string(secret))} }

// ParseKey reverses [Key.Export].
func ParseKey(text string) (Key, error) {
	rest, ok := strings.CutPrefix(text, keyTextPrefix)
	dot := strings.LastIndexByte(rest, '.')
	if !ok || dot < 0 {
		return Key{}, errors.New("a key is written " + keyTextPrefix + "<key_id>.<key>")
	}
	return NewKey(rest[:dot], rest[dot+1:])
}

// KeyBytes returns K, or nil for the zero Key.
func KeyBytes(k Key) []byte {
	if k.secret == nil {
		return nil
	}
	return []byte(*k.secret)
}

// ID returns the key_id, which is not secret. It is empty for the zero Key.
func (k Key) ID() string { return k.id }

// Export returns the key, secret included, as "otjwt1.<key_id>.<key>".
func (k Key) Export() string { return keyTextPrefix + k.id + "." + Encode(KeyBytes(k)) }

// Format prints the id alone, whatever the verb.
func (k Key) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "Key(%s)", k.id) }

// LogValue logs the id alone.
func (k Key) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(k)) }

// MarshalText always fails: an encoder would either leak K or silently lose it.
func (Key) MarshalText() ([]byte, error) {
	return nil, errors.New("otjwt: a Key is not marshalled by accident: call its Export method")
}
