package core

import (
	"context"
	"crypto/sha256"
	"errors"
	"iter"
	"mime"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
)

const cookieBytes = 32

// cookieName has the __Host- prefix where it can, so that neither a sibling
// domain nor a plain-http page can plant the cookie.
func cookieName(origin string) string {
	if wire.IsHTTPS(origin) {
		return "__Host-otjwt"
	}
	return "otjwt"
}

// cookieValues yields the well-formed values of our cookie. Other cookies may
// be as malformed as they like.
func cookieValues(header Header, origin string) iter.Seq[string] {
	return func(yield func(string) bool) {
		prefix := cookieName(origin) + "="
		for _, line := range header.Values("Cookie") {
			for pair := range strings.SplitSeq(line, ";") {
				value, ours := strings.CutPrefix(strings.Trim(pair, " \t"), prefix)
				if !ours {
					continue
				}
				if raw, ok := wire.Decode(value); ok && len(raw) == cookieBytes && !yield(value) {
					return
				}
			}
		}
	}
}

func cookieHash(value string) string {
	sum := sha256.Sum256([]byte(value))
	return wire.Encode(sum[:])
}

// newCookie keeps the browser's value if a live session of the subject is bound
// to it. Any other value may have been planted by script, which then knows it.
func (a *Auth) newCookie(ctx context.Context, header Header, origin, subject string) (*http.Cookie, error) {
	records, err := a.records(ctx, subject)
	if err != nil {
		return nil, err
	}
	cookie := &http.Cookie{
		Name: cookieName(origin), Value: wire.Encode(randomBytes(cookieBytes)), Path: "/",
		MaxAge: int(a.cfg.SessionTTL / time.Second), HttpOnly: true, Secure: wire.IsHTTPS(origin), SameSite: http.SameSiteStrictMode,
	}
	now := a.cfg.Now()
	for value := range cookieValues(header, origin) {
		hash := cookieHash(value)
		if slices.ContainsFunc(records.Sessions, func(s SessionRecord) bool { return !s.Ended && !s.expired(now) && sameSecret(s.CookieHash, hash) }) {
			cookie.Value = value
		}
	}
	return cookie, nil
}

// mayBeForm reports whether a browser may have sent the request for any site,
// with no preflight. A stranger's login could then replace the user's cookie.
func mayBeForm(header Header) bool {
	mediaType, _, _ := mime.ParseMediaType(strings.Join(header.Values("Content-Type"), ","))
	return len(header.Values("Origin")) > 0 && mediaType != "application/json"
}

// checkCookie is step 5.
func (c *call) checkCookie() error {
	if c.known.cookie == "" {
		return nil
	}
	return matchCookie(c.req.Header, c.cfg.Origins[c.origin], c.known.cookie)
}

func matchCookie(header Header, origin, hash string) error {
	for value := range cookieValues(header, origin) {
		if sameSecret(cookieHash(value), hash) {
			return nil
		}
	}
	return sessionEnded().because(errors.New("the session's cookie is missing or different"))
}
