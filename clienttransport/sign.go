package clienttransport

import (
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/otjwt/otjwt/internal/wire"
)

var errForeignOrigin = errors.New("otjwt: the URL's origin is neither Config.BaseURL's nor one of Config.Origins")

// Sign sets the Authorization header of a request that something else will
// send, once and soon. It reads the body and puts back an equal one. Unlike
// RoundTrip it cannot cure a refusal: after a 401, call Renew and sign again.
func (t *Transport) Sign(req *http.Request) error {
	o := t.originOf(req.URL)
	if o == nil {
		return errForeignOrigin
	}
	s, err := t.currentSession(req.Context(), true)
	if err != nil {
		return err
	}
	b, err := takeBody(req, t.coveredBytes)
	if err != nil {
		return err
	}
	if err := b.attach(req); err != nil {
		return err
	}
	header, answered, err := t.sign(req.Context(), s, t.modeFor(req, s, o), o, targetOf(req), &b)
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
// tokens in the URL. The scheme may be ws or wss.
func (t *Transport) SignURL(ctx context.Context, rawURL string) (string, error) {
	u, err := url.Parse(rawURL)
	if err != nil {
		return "", errors.New("otjwt: the URL to sign is not well formed")
	}
	o := t.originOf(u)
	if o == nil {
		return "", errForeignOrigin
	}
	s, err := t.currentSession(ctx, true)
	if err != nil {
		return "", err
	}
	token, _ := wire.CutScheme(s.signRequest(o, t.clock(o), wire.ParseTarget(http.MethodGet, u.RequestURI()), &body{form: wire.FormEmpty}))
	if u.RawQuery != "" {
		u.RawQuery += "&"
	}
	u.RawQuery += wire.URLParameter + "=" + token
	return u.String(), nil
}
