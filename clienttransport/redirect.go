package clienttransport

import (
	"context"
	"net/http"
)

// An http.Client follows a redirect with a new request, which has the response
// that caused it in its Response field. That is the only thread between the two.

// loginKey finds a Transport's login in the context of a redirect's Request.
type loginKey struct{ t *Transport }

func isRedirect(resp *http.Response) bool { return resp.StatusCode/100 == 3 }

// markRedirect ties the request that may follow resp to l.
func (l *login) markRedirect(resp *http.Response) {
	if isRedirect(resp) {
		resp.Request = resp.Request.WithContext(context.WithValue(resp.Request.Context(), loginKey{l.t}, l))
	}
}

// loginFor returns the login that req's chain of redirects began under.
func (t *Transport) loginFor(req *http.Request) *login {
	for hop := req.Response; hop != nil && hop.Request != nil; hop = hop.Request.Response {
		if l, ok := hop.Request.Context().Value(loginKey{t}).(*login); ok {
			return l
		}
	}
	return t.login.Load()
}

// originToSignFor also returns nil once a chain of redirects has been outside
// our origins. A stranger could otherwise choose a request for us to sign.
func (t *Transport) originToSignFor(req *http.Request) *origin {
	for hop := req.Response; hop != nil; hop = hop.Request.Response {
		if hop.Request == nil || t.originOf(hop.Request.URL) == nil {
			return nil
		}
	}
	return t.originOf(req.URL)
}
