package wire

import (
	"strconv"
	"strings"

	"github.com/otjwt/otjwt/core/protocol"
)

// ProblemType is the media type of a Problem.
const ProblemType = "application/problem+json"

// Problem is the body of every refusal (RFC 9457).
type Problem struct {
	Status int           `json:"status"`
	Title  string        `json:"title"`
	Detail string        `json:"detail"`
	Code   protocol.Code `json:"error"`
	Time   int64         `json:"time"`
	KeyID  string        `json:"key_id,omitempty"` // rotate_key only
	Salt   string        `json:"salt,omitempty"`   // rotate_key only
}

// Challenge is the WWW-Authenticate value of a 401.
type Challenge struct {
	Code protocol.Code
	Time int64 // Unix ms; 0 if missing or out of range
}

func (c Challenge) String() string {
	return Scheme + ` error="` + string(c.Code) + `", time="` + strconv.FormatInt(c.Time, 10) + `"`
}

// ValidTime reports whether a peer's clock reading fits the six bytes of C.
func ValidTime(ms int64) bool { return ms > 0 && ms < 1<<48 }

// ParseChallenge finds the OTJWT challenge among WWW-Authenticate values. A
// proxy may have joined it with challenges of other schemes.
func ParseChallenge(values []string) (Challenge, bool) {
	var c Challenge
	for _, list := range values {
		ours := false
		for list != "" {
			var item string
			item, list = cutListItem(list)
			name, value, isParameter := strings.Cut(item, "=")
			words := strings.Fields(name)
			if len(words) == 0 {
				continue
			}
			if len(words) > 1 || !isParameter {
				ours = strings.EqualFold(words[0], Scheme)
			}
			if ours && isParameter {
				c.set(words[len(words)-1], strings.Trim(value, " \t\""))
			}
		}
	}
	return c, c.Code != ""
}

func (c *Challenge) set(name, value string) {
	switch strings.ToLower(name) {
	case "error":
		c.Code = protocol.Code(value)
	case "time":
		if ms, err := strconv.ParseInt(value, 10, 64); err == nil && ValidTime(ms) {
			c.Time = ms
		}
	}
}

// cutListItem cuts at the first comma outside a quoted string.
func cutListItem(list string) (item, rest string) {
	quoted := false
	for i := 0; i < len(list); i++ {
		switch c := list[i]; {
		case c == '\\' && quoted:
			i++
		case c == '"':
			quoted = !quoted
		case c == ',' && !quoted:
			return list[:i], list[i+1:]
		}
	}
	return list, ""
}
