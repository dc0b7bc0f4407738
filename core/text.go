package core

import (
	"encoding/json"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/secure/precis"
	"golang.org/x/text/unicode/norm"
)

const (
	maxSubjectBytes  = 255
	maxUsernameBytes = 254
	maxLabelBytes    = 100
	maxProfileBytes  = 16 << 10
	minPasswordRunes = 8
	maxPasswordBytes = 1024
)

func isPlainText(text string, most int) bool {
	return len(text) <= most && utf8.ValidString(text) && !strings.ContainsFunc(text, unicode.IsControl)
}

func checkText(field, text string, most int) error {
	if !isPlainText(text, most) {
		return invalid("%s must be at most %d bytes of text without control characters", field, most)
	}
	return nil
}

func checkSubject(subject string) error {
	if subject == "" {
		return invalid("subject is required")
	}
	return checkText("subject", subject, maxSubjectBytes)
}

func checkProfile(profile json.RawMessage) error {
	var members map[string]json.RawMessage
	if len(profile) > maxProfileBytes || len(profile) > 0 && (!utf8.Valid(profile) || json.Unmarshal(profile, &members) != nil) {
		return invalid("profile must be a JSON object of at most %d bytes", maxProfileBytes)
	}
	return nil
}

// normalizeUsername gives all spellings of a name one form (RFC 8265).
func normalizeUsername(typed string) (string, error) {
	typed = strings.TrimSpace(typed)
	if typed == "" {
		return "", invalid("username is required")
	}
	// Decomposed or full-width text is up to three times its normal size.
	if len(typed) <= 3*maxUsernameBytes && utf8.ValidString(typed) {
		if name, err := precis.UsernameCaseMapped.String(typed); err == nil && len(name) <= maxUsernameBytes {
			return name, nil
		}
	}
	return "", invalid("username must be at most %d bytes of letters, digits and ASCII punctuation, without spaces", maxUsernameBytes)
}

// normalizePassword applies the mappings of RFC 8265's OpaqueString but not
// its character rules, which refuse common emoji such as a red heart.
func normalizePassword(field, typed string) (string, error) {
	if typed == "" {
		return "", invalid("%s is required", field)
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
	return "", invalid("%s must be at most %d bytes of valid UTF-8", field, maxPasswordBytes)
}

func normalizeNewPassword(field, typed string) (string, error) {
	password, err := normalizePassword(field, typed)
	if err == nil && utf8.RuneCountInString(password) < minPasswordRunes {
		return "", invalid("%s must have at least %d characters", field, minPasswordRunes)
	}
	return password, err
}
