// Package names checks and normalizes what people type: usernames, passwords,
// labels and the like. Its errors are fit for the client, and quote no value.
package names

import (
	"encoding/json"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/secure/precis"
	"golang.org/x/text/unicode/norm"

	"github.com/otjwt/otjwt/core/internal/refusal"
)

// MaxSubjectBytes also bounds an issuer or audience.
const MaxSubjectBytes = 255

const (
	maxUsernameBytes = 254
	maxLabelBytes    = 100
	maxProfileBytes  = 16 << 10
	minPasswordRunes = 8
	maxPasswordBytes = 1024
)

// IsPlain reports whether text is at most so many bytes of UTF-8 without control characters.
func IsPlain(text string, most int) bool {
	return len(text) <= most && utf8.ValidString(text) && !strings.ContainsFunc(text, unicode.IsControl)
}

func checkText(field, text string, most int) error {
	if !IsPlain(text, most) {
		return refusal.Invalid("%s must be at most %d bytes of text without control characters", field, most)
	}
	return nil
}

// CheckLabel checks the name that a person gives to a key.
func CheckLabel(label string) error { return checkText("label", label, maxLabelBytes) }

// CheckSubject checks a caller's id.
func CheckSubject(subject string) error {
	if subject == "" {
		return refusal.Invalid("subject is required")
	}
	return checkText("subject", subject, MaxSubjectBytes)
}

// CheckProfile checks what a client sends along when it registers.
func CheckProfile(profile json.RawMessage) error {
	var members map[string]json.RawMessage
	if len(profile) > maxProfileBytes || len(profile) > 0 && (!utf8.Valid(profile) || json.Unmarshal(profile, &members) != nil) {
		return refusal.Invalid("profile must be a JSON object of at most %d bytes", maxProfileBytes)
	}
	return nil
}

// Username gives all spellings of a name one form (RFC 8265).
func Username(typed string) (string, error) {
	typed = strings.TrimSpace(typed)
	if typed == "" {
		return "", refusal.Invalid("username is required")
	}
	// Decomposed or full-width text is up to three times its normal size.
	if len(typed) <= 3*maxUsernameBytes && utf8.ValidString(typed) {
		if name, err := precis.UsernameCaseMapped.String(typed); err == nil && len(name) <= maxUsernameBytes {
			return name, nil
		}
	}
	return "", refusal.Invalid("username must be at most %d bytes of letters, digits and ASCII punctuation, without spaces", maxUsernameBytes)
}

// Password applies the mappings of RFC 8265's OpaqueString but not
// its character rules, which refuse common emoji such as a red heart.
func Password(field, typed string) (string, error) {
	if typed == "" {
		return "", refusal.Invalid("%s is required", field)
	}
	// JSON turns every invalid byte and lone surrogate into U+FFFD, which would
	// make different passwords equal.
	if len(typed) <= 3*maxPasswordBytes && !strings.ContainsRune(typed, utf8.RuneError) {
		password := norm.NFC.String(strings.Map(func(r rune) rune {
			if unicode.Is(unicode.Zs, r) {
				return ' '
			}
			return r
		}, typed))
		if len(password) <= maxPasswordBytes {
			return password, nil
		}
	}
	return "", refusal.Invalid("%s must be at most %d bytes of valid UTF-8", field, maxPasswordBytes)
}

// NewPassword is Password, and demands a least length.
func NewPassword(field, typed string) (string, error) {
	password, err := Password(field, typed)
	if err == nil && utf8.RuneCountInString(password) < minPasswordRunes {
		return "", refusal.Invalid("%s must have at least %d characters", field, minPasswordRunes)
	}
	return password, err
}

// Plain makes a stranger's text fit to store and show: at most so many bytes of
// UTF-8 in memory of its own, without characters that are invisible or turn text around.
func Plain(text string, most int) string {
	var plain []byte
	for _, r := range text {
		if !unicode.IsGraphic(r) {
			r = utf8.RuneError
		}
		if len(plain)+utf8.RuneLen(r) > most {
			break
		}
		plain = utf8.AppendRune(plain, r)
	}
	return string(plain)
}

// Clip keeps a client's text from making a long log record or error.
func Clip(text string) string {
	const most = 256
	if len(text) > most {
		return text[:most] + "…"
	}
	return text
}
