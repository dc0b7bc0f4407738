package core

import (
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/otjwt/otjwt/internal/usertext"
	"github.com/otjwt/otjwt/internal/wire"
)

const (
	secretsVariable = "OTJWT_SECRETS"
	minSecretBytes  = 32
	maxSecrets      = 8
	// maxLiterals leaves room for comments beside maxSecrets literal pieces.
	maxLiterals = 32
)

// Secrets is a list of master secrets. The first signs and encrypts; all of
// them verify and decrypt. Printing or logging it shows only their number.
type Secrets struct {
	// fmt prints a *string as an address even where it cannot call Format.
	list []*string
	// literals are the other pieces of the text, with their quotes and comments.
	// The first release took each for a secret, so stored keys may need them.
	literals []*string
	// improvised is set if the text has no secret, and list is of literal pieces.
	improvised bool
}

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
func NewSecrets(texts ...string) Secrets {
	var meant, pieces, uncommented []string
	for _, text := range texts {
		meant = append(meant, usertext.List(text, secretsVariable)...)
		pieces = append(pieces, usertext.Split(text)...)
		uncommented = append(uncommented, usertext.Split(usertext.WithoutCommentLines(text))...)
	}
	var s Secrets
	// What the first release started with must start, unless it is only a comment.
	if len(pieces) <= maxSecrets && !slices.ContainsFunc(pieces, unusable) {
		meant = slices.DeleteFunc(meant, unusable)
		if s.improvised = len(meant) == 0; s.improvised {
			meant = uncommented
			// A lone word is a random secret that happens to begin with #.
			if len(pieces) == 1 && !strings.ContainsFunc(pieces[0], unicode.IsSpace) {
				meant = pieces
			}
		}
	}
	for _, secret := range meant {
		s.list = append(s.list, &secret)
	}
	for _, piece := range pieces {
		if !unusable(piece) && !slices.Contains(meant, piece) && len(s.literals) < maxLiterals {
			s.literals = append(s.literals, &piece)
		}
	}
	return s
}

func checkSecret(secret string) error {
	if len(secret) < minSecretBytes {
		return fmt.Errorf("has %d bytes, fewer than %d", len(secret), minSecretBytes)
	}
	if !utf8.ValidString(secret) || strings.ContainsRune(secret, 0) {
		return errors.New("is not UTF-8 text")
	}
	return nil
}

func unusable(secret string) bool { return checkSecret(secret) != nil }

// holdsSecret reports whether text is at least as hard to guess as one of s.
func (s Secrets) holdsSecret(text string) bool {
	return slices.ContainsFunc(s.list, func(secret *string) bool { return strings.Contains(text, *secret) })
}

// warn tells the operator of text that works, but should not stay as it is.
func (s Secrets) warn(log *slog.Logger) {
	const manual = `"Master secrets" in docs/operations.md`
	if s.improvised {
		log.Error("otjwt: Secrets has no secret of 32 bytes apart from comments, quotes and names, so that text itself signs, "+
			"and whoever can guess it can forge tokens: change to a new secret, or if the text is random, put it in quotes", "see", manual)
	}
	if len(s.literals) > 0 {
		log.Warn("otjwt: Secrets has comments, quotes or names that the first release took for secrets, and stored keys may need them: "+
			"once all servers are upgraded, run Reencrypt, and only then reduce the text to the bare secrets", "see", manual)
	}
	for i, secret := range s.list {
		if !s.improvised && strings.ContainsFunc(*secret, unicode.IsSpace) {
			log.Warn("otjwt: one of Secrets has spaces, and whoever can guess it can forge tokens: "+
				"if it is a title or a note, begin its line with #", "position", i+1, "see", manual)
		}
	}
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
