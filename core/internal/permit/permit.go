// Package permit checks the scopes and claims that an application puts in a token.
package permit

import (
	"encoding/json"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/otjwt/otjwt/core/internal/names"
	"github.com/otjwt/otjwt/core/internal/refusal"
)

// Permit is what a token allows, in the form in which it is stored and signed.
type Permit struct {
	Scope  string
	Claims json.RawMessage
}

var reservedClaims = []string{"sub", "iat", "exp", "nbf", "jti", "sid", "iss", "aud", "scope", "cfp"}

// IsReserved reports whether a claim is otjwt's to set. encoding/json would also read "SUB" as sub.
func IsReserved(name string) bool {
	return slices.ContainsFunc(reservedClaims, func(reserved string) bool { return strings.EqualFold(name, reserved) })
}

// New takes claims that are nil or marshal to a JSON object.
func New(scopes []string, claims any) (Permit, error) {
	for _, scope := range scopes {
		// RFC 6749's alphabet. A space would turn one scope into two.
		if scope == "" || strings.ContainsFunc(scope, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' }) {
			return Permit{}, refusal.Invalid("scope %q must be visible ASCII without spaces, quotes or backslashes", names.Clip(scope))
		}
	}
	// Join hands a lone scope back as it is, and that may share memory with a request.
	p := Permit{Scope: strings.Clone(strings.Join(scopes, " "))}
	raw, err := json.Marshal(claims)
	var members map[string]json.RawMessage
	if err != nil || !utf8.Valid(raw) || json.Unmarshal(raw, &members) != nil {
		return Permit{}, refusal.Invalid("claims must marshal to a JSON object").Because(err)
	}
	for name := range members {
		if IsReserved(name) {
			return Permit{}, refusal.Invalid("claim %q is set by otjwt: give yours another name", name)
		}
	}
	if len(members) > 0 {
		p.Claims = raw
	}
	return p, nil
}
