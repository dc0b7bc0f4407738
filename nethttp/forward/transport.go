package forward

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/wire"
)

type transport struct {
	auth       *core.Auth
	base       http.RoundTripper
	recipients map[string]core.Recipient // by origin
}

// NewTransport returns a RoundTripper that tells the destinations who a handler's caller
// is. Give each request the handler's context: without a caller in it, a call to a
// destination fails unsent, as does one whose Host is another. Other origins get no
// assertion, and neither does a request that another origin has redirected.
//
// base may be nil, for a transport that takes no proxy from the environment. Your own must
// not follow redirects, which would take the assertion along.
func NewTransport(auth *core.Auth, base http.RoundTripper, destinations ...Destination) (http.RoundTripper, error) {
	if len(destinations) == 0 {
		return nil, errors.New("forward: NewTransport needs a Destination")
	}
	t := &transport{auth: auth, base: base, recipients: map[string]core.Recipient{}}
	for _, d := range destinations {
		origin, to, err := d.settle(auth)
		if err != nil {
			return nil, err
		}
		if _, twice := t.recipients[origin]; twice {
			return nil, fmt.Errorf("forward: two destinations have the origin %q", origin)
		}
		t.recipients[origin] = to
	}
	if base == nil {
		t.base = newBase()
	}
	return t, nil
}

func (t *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	out := req.Clone(req.Context())
	if out.Header == nil {
		out.Header = http.Header{}
	}
	removeHeaders(out.Header, Header) // a handler may have copied its client's headers
	removeHeaders(out.Trailer, Header)
	if len(out.Trailer) > 0 && out.Body != nil && out.Body != http.NoBody { // their values may be set as the body is read
		out.Body = &watchedBody{req.Body, func() {
			for name := range out.Trailer {
				out.Trailer[name] = req.Trailer[name]
			}
		}}
	}
	origin, _ := wire.Origin(req.URL)
	if to, listed := t.recipients[origin]; listed && stayedAt(origin, req) {
		assertion, err := t.assert(req, origin, to)
		if err != nil {
			if req.Body != nil {
				_ = req.Body.Close()
			}
			return nil, err
		}
		out.Header.Set(Header, assertion)
	}
	resp, err := t.base.RoundTrip(out)
	if resp != nil {
		resp.Request = req // which stayedAt follows, and which has no assertion
	}
	return resp, err
}

func (t *transport) assert(req *http.Request, origin string, to core.Recipient) (string, error) {
	if !namesOnly(origin, req) {
		return "", fmt.Errorf("forward: a call to %s names another host in Request.Host or URL.Opaque: leave them empty", origin)
	}
	assertion, err := t.auth.Assert(req.Context(), core.IdentityFrom(req.Context()), to)
	if err != nil {
		return "", fmt.Errorf("forward: no assertion for the caller in the request's context: %w", err)
	}
	return assertion, nil
}

// namesOnly reports whether an ingress at origin would give req to no other service.
func namesOnly(origin string, req *http.Request) bool {
	if named, _ := wire.Origin(&url.URL{Scheme: req.URL.Scheme, Host: cmp.Or(req.Host, req.URL.Host)}); named != origin {
		return false
	}
	target := req.URL.RequestURI()
	return strings.HasPrefix(target, "/") || strings.HasPrefix(target, origin+"/")
}

// stayedAt reports whether no other origin has had a say in where req goes.
func stayedAt(origin string, req *http.Request) bool {
	for req.Response != nil {
		if req = req.Response.Request; req == nil {
			return false
		}
		if earlier, _ := wire.Origin(req.URL); earlier != origin {
			return false
		}
	}
	return true
}

// CloseIdleConnections lets http.Client's method of that name through.
func (t *transport) CloseIdleConnections() {
	if base, ok := t.base.(interface{ CloseIdleConnections() }); ok {
		base.CloseIdleConnections()
	}
}
