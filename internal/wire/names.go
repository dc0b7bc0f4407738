package wire

import (
	"errors"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// The session cookie's name, and what goes before it on https.
const (
	CookieName         = "otjwt"
	SecureCookiePrefix = "__Host-"
)

// IsCookieName reports whether name is CookieName, alone or followed by a port.
func IsCookieName(name string) bool {
	port, hasPort := strings.CutPrefix(name, CookieName+"-")
	if !hasPort {
		return name == CookieName
	}
	_, err := strconv.ParseUint(port, 10, 16)
	return err == nil
}

// CheckAudience checks the name of the service that an assertion is for.
func CheckAudience(audience string) error {
	if audience == "" || len(audience) > 255 || !utf8.ValidString(audience) || strings.ContainsFunc(audience, unicode.IsControl) {
		return errors.New("the Audience must be 1 to 255 bytes of text")
	}
	return nil
}
