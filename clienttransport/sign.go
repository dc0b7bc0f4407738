package clienttransport

import (
	"context"
	"errors"
	"net/http"

	"github.com/otjwt/otjwt/internal/wire"
)

var errForeignOrigin = errors.New("otjwt: the URL's origin is neither Config.BaseURL's nor one of Config.Origins")

// Sign sets the Authorization header of a request that something else will
// send, once and soon. It reads the body and puts back an equal one. Unlike
// RoundTrip it cannot cure a refusal: after token_expired, session_ended or
// clock_skew, or invalid_token in totp or hotp mode, call Renew and sign again.
func (t *Transport) Sign(req *http.Request) error {
	l := t.loginFor(req)
	o := t.originOf(req.URL)
	if o == nil {
		return errForeignOrigin
	}
	// Without a session the body stays untouched.
	s, err := l.currentSession(req.Context(), true)
	if err != nil {
		return err
	}
	b, err := l.takeBody(req)
	if err != nil {
		return err
	}
	if err := b.attach(req); err != nil {
		return err
	}
	if req.Body != nil { // reading it may have outlasted the session
		if s, err = l.currentSession(req.Context(), true); err != nil {
			return err
		}
	}
	t.noteSignedAside(o, req.URL)
	header, answered, err := l.sign(req, s, o, &b)
	if err != nil {
		return err
	}
	answered()
	if req.Header == nil {
		req.Header = http.Header{}
	}
	req.Header.Set("Authorization", header)
	return nil
}

// SignURL returns a URL that works for one GET, soon, on a route that allows
// tokens in the URL. The scheme may be ws or wss. Like Sign, it relies on Renew
// to cure a refusal.
//
// The URL is spelled as a browser sends it: dot segments are resolved, and
// characters such as a space, or an apostrophe in the query, are percent-encoded.
func (t *Transport) SignURL(ctx context.Context, rawURL string) (string, error) {
	l := t.login.Load()
	u, err := browserURL(rawURL)
	if err != nil {
		return "", err
	}
	o := t.originOf(u)
	if o == nil {
		return "", errForeignOrigin
	}
	s, err := l.currentSession(ctx, true)
	if err != nil {
		return "", err
	}
	t.noteSignedAside(o, u)
	token, _ := wire.CutScheme(s.signRequest(o, t.clock(o), wire.ParseTarget(http.MethodGet, u.RequestURI()), &body{form: wire.FormEmpty}))
	if err := l.err(); err != nil {
		return "", err
	}
	if u.RawQuery != "" {
		u.RawQuery += "&"
	}
	u.RawQuery += wire.URLParameter + "=" + token
	return u.String(), nil
}
