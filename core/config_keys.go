package core

import (
	"fmt"
	"log/slog"
	"slices"

	"github.com/otjwt/otjwt/core/internal/box"
	"github.com/otjwt/otjwt/core/internal/keyring"
	"github.com/otjwt/otjwt/internal/verifierkey"
)

// VerifierKeys let a service verify tokens for its own origin, and nothing else.
// Printing or logging them shows only their number.
type VerifierKeys struct {
	keys  []verifierkey.Key
	fault error
	given bool
}

// NewVerifierKeys takes what `otjwt verifier-key` prints or [Secrets.VerifierKeys]
// returns: keys apart by commas or line breaks. Quotes, comments and
// OTJWT_VERIFIER_KEYS= do not count. [New] reports what is wrong with them.
func NewVerifierKeys(texts ...string) VerifierKeys {
	keys, err := verifierkey.Parse(texts...)
	return VerifierKeys{keys, err, true}
}

// Format prints the number of keys, whatever the verb.
func (k VerifierKeys) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "VerifierKeys(%d)", len(k.keys))
}

// LogValue logs the number of keys.
func (k VerifierKeys) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(k)) }

const needsForbiddenCipher = "needs XChaCha20-Poly1305, which GODEBUG=fips140=only forbids: leave out one of the two"

// settle sorts the keys by master secret and origin.
func (k VerifierKeys) settle(origins []string, m *mistakes) (settled verifierKeys) {
	const fix = "print the keys with `otjwt verifier-key ORIGIN`"
	switch {
	case box.Forbidden():
		m.addf("VerifierKeys %s", needsForbiddenCipher)
		return settled
	case k.fault != nil:
		m.addf("VerifierKeys: %w: %s", k.fault, fix)
	case len(k.keys) == 0:
		m.addf("VerifierKeys is empty: %s", fix)
	}
	var kids []string
	for i, key := range k.keys {
		if !slices.ContainsFunc(origins, key.IsFor) {
			m.addf("VerifierKeys: key %d is damaged, or was not made for any of Origins %q: %s", i+1, origins, fix)
		} else if !slices.Contains(kids, key.KID) {
			kids = append(kids, key.KID)
		}
	}
	for _, kid := range kids {
		var keys box.Keys
		for _, origin := range origins {
			if key, ok := find(k.keys, func(key verifierkey.Key) bool { return key.KID == kid && key.IsFor(origin) }); ok {
				keys = append(keys, box.ServiceKey(key, origin))
			} else {
				m.addf("VerifierKeys lacks the key of master secret %s for %q: %s", kid, origin, fix)
			}
		}
		settled.boxes = append(settled.boxes, keys)
	}
	settled.reader = keyring.NewReader(kids)
	return settled
}

// verifierKeys are all that a verifier holds of the master secrets.
type verifierKeys struct {
	reader keyring.Reader
	// boxes has the keys of all origins for each of reader's secrets. It is nil if
	// tokens are learnt from the source alone.
	boxes []box.Keys
	store box.Store // whose sessions count here
}
