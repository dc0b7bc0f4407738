package core

import (
	"context"
	"errors"
	"mime"
	"net/http"
	"slices"
	"strings"

	"github.com/otjwt/otjwt/core/internal/cookie"
)

func cookieHash(value string) string { return cookie.Hash(value) }

// newCookie keeps the browser's value if a live session of the subject is bound to it.
func (a *Auth) newCookie(ctx context.Context, header Header, origin, subject string) (*http.Cookie, error) {
	records, err := a.records(ctx, subject)
	if err != nil {
		return nil, err
	}
	now := a.cfg.Now()
	return cookie.For(header, origin, a.cfg.SessionTTL, func(hash string) bool {
		return slices.ContainsFunc(records.Sessions, func(s SessionRecord) bool { return !s.Ended && !s.expired(now) && sameSecret(s.CookieHash, hash) })
	}), nil
}

// mayBeForm reports whether a browser may have sent the request for any site,
// with no preflight. A stranger's login could then replace the user's cookie.
func mayBeForm(header Header) bool {
	mediaType, _, _ := mime.ParseMediaType(strings.Join(header.Values("Content-Type"), ","))
	return len(header.Values("Origin")) > 0 && mediaType != "application/json"
}

// checkCookie is step 5.
func (c *call) checkCookie() error {
	if c.known.cookie == "" || cookie.Matches(c.req.Header, c.cfg.Origins[c.origin], c.known.cookie) {
		return nil
	}
	return sessionEnded().because(errors.New("the session's cookie is missing or different"))
}
