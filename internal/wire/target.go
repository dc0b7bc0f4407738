package wire

import "strings"

// URLParameter names the query parameter that may carry a token.
const URLParameter = "otjwt"

// Target is the part of a request line that a token covers. Path is still
// percent-encoded, as sent.
type Target struct{ Method, Path, Query string }

// ParseTarget splits a request target in origin form or absolute form. Of any
// other form the whole text stays in Path: routers do not agree on what it means.
func ParseTarget(method, target string) Target {
	path, query, _ := strings.Cut(target, "?")
	if !strings.HasPrefix(path, "/") {
		scheme, rest, absolute := strings.Cut(path, "://")
		host, _, _ := strings.Cut(rest, "/")
		if absolute && (strings.EqualFold(scheme, "http") || strings.EqualFold(scheme, "https")) && !strings.Contains(host, "#") {
			path = rest[len(host):]
		}
	}
	return Target{Method: method, Path: path, Query: query}
}

// CutURLToken splits a query into its signed part and the token in its last
// parameter.
func CutURLToken(query string) (signed, token string, found bool) {
	i := strings.LastIndexByte(query, '&')
	if token, found = strings.CutPrefix(query[i+1:], URLParameter+"="); !found {
		return query, "", false
	}
	return query[:max(i, 0)], token, true
}

// appendPath appends the signed form of path: decoded once, except for the
// two escapes whose decoding would let different paths collide.
func appendPath(dst []byte, path string) []byte {
	if path == "" {
		return append(dst, '/')
	}
	for {
		plain, rest, escaped := strings.Cut(path, "%")
		dst = append(dst, plain...)
		if !escaped {
			return dst
		}
		c := byte('%')
		if len(rest) >= 2 && unhex(rest[0]) >= 0 && unhex(rest[1]) >= 0 {
			c, rest = byte(unhex(rest[0])<<4|unhex(rest[1])), rest[2:]
		}
		switch c {
		case '/':
			dst = append(dst, "%2F"...)
		case '%':
			dst = append(dst, "%25"...)
		default:
			dst = append(dst, c)
		}
		path = rest
	}
}

func unhex(c byte) int {
	switch {
	case '0' <= c && c <= '9':
		return int(c - '0')
	case 'a' <= c && c <= 'f':
		return int(c-'a') + 10
	case 'A' <= c && c <= 'F':
		return int(c-'A') + 10
	}
	return -1
}

// CleanPrefix writes a configured path prefix with one leading slash and no
// trailing one. The root is the empty string.
func CleanPrefix(prefix string) string {
	return strings.TrimRight("/"+strings.Trim(strings.TrimSpace(prefix), "/"), "/")
}
