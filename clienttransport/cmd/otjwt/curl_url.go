package main

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/otjwt/otjwt/internal/wire"
)

var (
	urlParts = regexp.MustCompile(`^([A-Za-z]+://[^/?#]*)([^?#]*)(\?[^#]*)?`)
	// An escape, or one character that net/url does not leave in a path.
	pathEscapes = regexp.MustCompile(`%[[:xdigit:]]{2}|[^\w\-.~!$&'()*+,;=:@/\[\]]`)
)

// curlURL returns the origin of text, and the URL that curl would ask for.
// Errors do not quote the path or the query, which may hold secrets.
func curlURL(text string, pathAsIs bool) (origin string, u *url.URL, err error) {
	if strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r == 0x7f }) {
		return "", nil, usagef("the URL has a space or a control character: percent-encode it")
	}
	parts := urlParts.FindStringSubmatch(text)
	if parts == nil {
		return "", nil, usagef("the URL has no scheme: write it as https://host/path")
	}
	server, path, query := parts[1], parts[2], parts[3]
	if origin, err = wire.ParseOrigin(server, true); err != nil {
		return "", nil, usagef("%w", err)
	}
	if !pathAsIs {
		path = removeDotSegments(path)
	}
	if u, err = url.Parse(server + escapePath(path) + query); err != nil {
		return "", nil, usagef("the URL is not well formed")
	}
	return origin, u, nil
}

// escapePath gives a spelling that is signed the same as path. Left alone,
// net/url refuses a stray %, and turns %2F into a slash if an é is beside it.
func escapePath(path string) string {
	return pathEscapes.ReplaceAllStringFunc(path, func(match string) (escaped string) {
		if match[0] == '%' && len(match) > 1 {
			return match
		}
		for _, c := range []byte(match) {
			escaped += fmt.Sprintf("%%%02X", c)
		}
		return escaped
	})
}

// removeDotSegments follows RFC 3986. path.Clean would also drop empty segments.
func removeDotSegments(path string) string {
	var kept []string
	segments := strings.Split(strings.TrimPrefix(path, "/"), "/")
	for i, segment := range segments {
		if segment == ".." && len(kept) > 0 {
			kept = kept[:len(kept)-1]
		}
		if segment != "." && segment != ".." {
			kept = append(kept, segment)
		} else if i == len(segments)-1 {
			kept = append(kept, "")
		}
	}
	return "/" + strings.Join(kept, "/")
}
