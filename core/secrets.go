package core

import (
	"fmt"
	"log/slog"

	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/internal/mastersecret"
	"github.com/otjwt/otjwt/internal/verifierkey"
	"github.com/otjwt/otjwt/internal/wire"
)

// Secrets is a list of master secrets. The first signs and encrypts; all of
// them verify and decrypt. Printing or logging it shows only their number.
type Secrets struct{ set mastersecret.Set }

// NewSecrets takes secrets as an environment variable or a file holds them:
// each argument is one secret, or several apart by commas or line breaks. A
// secret is at least 32 bytes of random text, such as `openssl rand -base64 32`
// prints; [New] checks that.
//
// These do not count: outer white space, a byte-order mark, quotes around one
// secret or several, OTJWT_SECRETS= with or without export, and comments. A
// comment runs to the end of the line from a # that begins the line or has a
// space beside it, so a secret with such a # needs quotes.
//
// Keys that the first release encrypted with a comment, or with a secret and its
// quotes, open for as long as that text is passed. [New] logs what to do then.
// While such a comment has 32 bytes or more, whoever knows it and can write to the store
// can plant a key. Any line that is no comment is a secret, a title included.
func NewSecrets(texts ...string) Secrets { return Secrets{mastersecret.Read(texts...)} }

// GenerateSecret returns a new master secret of 256 random bits.
func GenerateSecret() string { return wire.Encode(ids.Random(32)) }

// Format prints the number of secrets, whatever the verb.
func (s Secrets) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "Secrets(%d)", s.set.Len()) }

// LogValue logs the number of secrets.
func (s Secrets) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(s)) }

// VerifierKeys returns the keys of a service that only verifies, one for each of the
// secrets, as `otjwt verifier-key` prints them. Keep the text secret, and give it to
// [NewVerifierKeys] there.
func (s Secrets) VerifierKeys(origin string) (string, error) {
	text, err := verifierkey.Export(s.set, origin)
	if err != nil {
		return "", fmt.Errorf("otjwt: %w", err)
	}
	return text, nil
}
