package core

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"iter"
	"net/http"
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

// newCookie keeps a value that the browser already has: its other sessions
// are bound to it.
func (a *Auth) newCookie(header Header, origin string) *http.Cookie {
	cookie := &http.Cookie{
		Name: cookieName(origin), Value: wire.Encode(randomBytes(cookieBytes)), Path: "/",
		MaxAge: int(a.cfg.SessionTTL / time.Second), HttpOnly: true, Secure: wire.IsHTTPS(origin), SameSite: http.SameSiteStrictMode,
	}
	for value := range cookieValues(header, origin) {
		cookie.Value = value
		break
	}
	return cookie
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
		if subtle.ConstantTimeCompare([]byte(cookieHash(value)), []byte(hash)) == 1 {
			return nil
		}
	}
	return sessionEnded().because(errors.New("the session's cookie is missing or different"))
}
