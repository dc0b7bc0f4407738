// Package mastersecret reads master secrets from text as people save it.
package mastersecret

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/otjwt/otjwt/internal/usertext"
)

const (
	secretsVariable = "OTJWT_SECRETS"
	minSecretBytes  = 32
	maxSecrets      = 8
	// maxLiterals leaves room for comments beside maxSecrets literal pieces.
	maxLiterals = 32
)

// Set is what a text holds.
type Set struct {
	// fmt prints a *string as an address even where it cannot call Format.
	list []*string
	// literals are the other pieces of the text, with their quotes and comments.
	// The first release took each for a secret, so stored keys may need them.
	literals []*string
	// improvised is set if the text has no secret, and list is of literal pieces.
	improvised bool
}

// Read follows the rules that core.NewSecrets documents.
func Read(texts ...string) Set {
	var meant, pieces, uncommented []string
	for _, text := range texts {
		meant = append(meant, usertext.List(text, secretsVariable)...)
		pieces = append(pieces, usertext.Split(text)...)
		uncommented = append(uncommented, usertext.Split(usertext.WithoutCommentLines(text))...)
	}
	var s Set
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

// Len returns the number of secrets.
func (s Set) Len() int { return len(s.list) }

// Check returns all that is wrong with the secrets, in words that follow their setting's name.
func (s Set) Check() (faults []error) {
	const fix = "make one with `openssl rand -base64 32`"
	if len(s.list) == 0 {
		faults = append(faults, errors.New(" is empty (comments do not count): "+fix))
	} else if len(s.list) > maxSecrets {
		faults = append(faults, fmt.Errorf(" has more than %d secrets: drop the oldest", maxSecrets))
	}
	for i, secret := range s.list {
		if err := checkSecret(*secret); err != nil {
			faults = append(faults, fmt.Errorf(": secret %d %w: %s", i+1, err, fix))
		}
	}
	return faults
}

// Listed returns the secrets that may come to write, which no literal piece does.
func (s Set) Listed() (secrets []string) {
	for _, text := range s.list {
		secrets = append(secrets, *text)
	}
	return secrets
}

// Texts returns the secrets, the writing one first, and apart from them the
// literal pieces that can be guessed.
func (s Set) Texts() (secret, guessable []string) {
	for _, text := range slices.Concat(s.list, s.literals) {
		if s.holdsSecret(*text) {
			secret = append(secret, *text)
		} else {
			guessable = append(guessable, *text)
		}
	}
	return secret, guessable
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
func (s Set) holdsSecret(text string) bool {
	return slices.ContainsFunc(s.list, func(secret *string) bool { return strings.Contains(text, *secret) })
}

// Warn tells the operator of text that works, but should not stay as it is.
func (s Set) Warn(log *slog.Logger) {
	const manual = `"Secrets with comments, quotes or a name" in docs/upgrading.md`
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
