package wire

import (
	"encoding/json"
	"strings"
)

// sessionIDLength is how much of the sid claim is the session's id. The rest is
// a MAC, which changes with the server's secret.
const sessionIDLength = 22

// TextClaim reads a claim of a JWT without verifying it. It is empty unless the
// claim is there and is a string.
func TextClaim(jwt, name string) (text string) {
	_, rest, _ := strings.Cut(jwt, ".")
	segment, _, _ := strings.Cut(rest, ".")
	payload, _ := Decode(segment)
	// A struct would also match an application's claim named "Sub".
	var claims map[string]json.RawMessage
	if json.Unmarshal(payload, &claims) != nil || json.Unmarshal(claims[name], &text) != nil {
		return ""
	}
	return text
}

// SessionID returns the id under which GET /sessions lists a JWT⁰'s session. It
// verifies nothing.
func SessionID(jwt0 string) string {
	sid := TextClaim(jwt0, "sid")
	return sid[:min(len(sid), sessionIDLength)]
}
