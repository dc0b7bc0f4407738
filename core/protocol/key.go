package protocol

import (
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"
	"strings"
)

const (
	keySize       = 32
	maxKeyIDSize  = 128
	keyTextPrefix = "otjwt1."
)

// Key is a client's secret key. Printing or logging it shows only the id.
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
	// Even the strict decoder skips CR and LF; the length gives them away.
	b64 := base64.RawURLEncoding.Strict()
	if raw, err := b64.DecodeString(secret); err != nil || len(raw) != keySize || len(secret) != b64.EncodedLen(keySize) {
		return Key{}, errors.New("key must be 32 bytes in base64url without padding")
	}
	return Key{id: id, secret: new(strings.Clone(secret))}, nil
}

// ParseKey reverses [Key.Export].
func ParseKey(text string) (Key, error) {
	rest, ok := strings.CutPrefix(text, keyTextPrefix)
	dot := strings.LastIndexByte(rest, '.')
	if !ok || dot < 0 {
		return Key{}, errors.New("a key is written " + keyTextPrefix + "<key_id>.<key>")
	}
	return NewKey(rest[:dot], rest[dot+1:])
}

// ID returns the key_id, which is not secret. It is empty for the zero Key.
func (k Key) ID() string { return k.id }

// Export returns the key, secret included, as "otjwt1.<key_id>.<key>".
func (k Key) Export() string {
	if k.secret == nil {
		return keyTextPrefix + "."
	}
	return keyTextPrefix + k.id + "." + *k.secret
}

// Format prints the id alone, whatever the verb.
func (k Key) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "Key(%s)", k.id) }

// LogValue logs the id alone.
func (k Key) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(k)) }

// MarshalText always fails: an encoder would either leak the key or silently lose it.
func (Key) MarshalText() ([]byte, error) {
	return nil, errors.New("otjwt: a Key is not marshalled by accident: call its Export method")
}
