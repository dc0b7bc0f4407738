// Package verifierkey derives, writes and reads the key with which a service opens
// the boxes for its origin.
package verifierkey

import (
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"

	"github.com/otjwt/otjwt/internal/mastersecret"
	"github.com/otjwt/otjwt/internal/usertext"
	"github.com/otjwt/otjwt/internal/wire"
)

// Size is the length of a key's secret.
const Size = 32

const (
	prefix     = "otjwtv1."
	variable   = "OTJWT_VERIFIER_KEYS"
	checkBytes = 4
)

// Key belongs to one master secret and one origin.
type Key struct {
	KID string // of the master secret
	// fmt prints a *string as an address. The secret is followed by a check of the origin.
	raw *string
}

// Derive takes a canonical origin.
func Derive(master, origin string) Key {
	secret := mastersecret.Derive(master, "verifier key "+origin, Size)
	return Key{KID: mastersecret.KID(master), raw: new(string(secret) + string(check(secret, origin)))}
}

func check(secret []byte, origin string) []byte {
	mac := hmac.New(sha256.New, secret)
	mac.Write(wire.Fields("otjwt/1 verifier origin", origin))
	return mac.Sum(nil)[:checkBytes]
}

// Secret returns the key's bytes.
func (k Key) Secret() []byte { return []byte((*k.raw)[:Size]) }

// IsFor reports whether the key was made for origin, and has been copied whole.
func (k Key) IsFor(origin string) bool {
	return hmac.Equal([]byte((*k.raw)[Size:]), check(k.Secret(), origin))
}

// Export returns the keys of an origin as text, one for each master secret.
func Export(secrets mastersecret.Set, origin string) (string, error) {
	if faults := secrets.Check(); len(faults) > 0 {
		return "", fmt.Errorf("the list of master secrets%w", faults[0])
	}
	// Whether plain http will do is for the servers to decide.
	origin, err := wire.ParseOrigin(origin, true)
	if err != nil {
		return "", err
	}
	if strings.Contains(origin, "*") {
		return "", errors.New("wildcards do not work: a key is for one exact origin")
	}
	var texts []string
	for _, master := range secrets.Listed() {
		key := Derive(master, origin)
		texts = append(texts, prefix+key.KID+"."+wire.Encode([]byte(*key.raw)))
	}
	return strings.Join(texts, ","), nil
}

// Parse reads what Export gives, as an env file may hold it. Its error quotes nothing.
func Parse(texts ...string) (keys []Key, err error) {
	for _, text := range texts {
		for _, item := range usertext.List(text, variable) {
			rest, ours := strings.CutPrefix(item, prefix)
			kid, encoded, _ := strings.Cut(rest, ".")
			id, validID := wire.Decode(kid)
			raw, valid := wire.Decode(encoded)
			if !ours || !validID || len(id) != mastersecret.KIDBytes || !valid || len(raw) != Size+checkBytes {
				return nil, fmt.Errorf("key %d is cut short, or is not a verifier key, which begins with %s", len(keys)+1, prefix)
			}
			keys = append(keys, Key{KID: strings.Clone(kid), raw: new(string(raw))})
		}
	}
	return keys, nil
}
