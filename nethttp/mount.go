package nethttp

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
)

// Router is an *http.ServeMux, a chi.Router or the like.
type Router interface {
	Handle(pattern string, handler http.Handler)
}

// Mount adds the endpoints (/auth/login, /auth/renew, …) to router. They need
// no middleware. One that wraps router answers their requests itself, so what
// lies between the two does not see them.
//
// On a ServeMux, add a route that replaces an endpoint, such as your own
// "POST /auth/login", before calling Mount. On chi, call Use before
// Mount, as before any route, or else protect a group.
func Mount(router Router, auth *core.Auth) {
	facts := bridge.Facts(auth)
	for _, path := range auth.Endpoints() {
		if mux, ok := router.(*http.ServeMux); ok && muxKnowsMethods() {
			mountOnMux(mux, endpoint{auth, path}, facts.Methods[path])
		} else {
			router.Handle(path, endpoint{auth, path})
		}
	}
	facts.Mounted.Add(router)
}

type endpoint struct {
	auth *core.Auth
	path string
}

func (e endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	req := bridge.Request(w, r)
	bridge.Write(w, e.auth.Serve(r.Context(), e.path, &req))
}

// mountOnMux names each method, since a pattern without one would conflict with
// an application's "GET /".
func mountOnMux(mux *http.ServeMux, e endpoint, methods []string) {
	claim := func(method, host string, handler http.Handler) {
		pattern := method + " " + host + e.path
		current, taken := mux.Handler(&http.Request{Method: method, Host: host, URL: &url.URL{Path: e.path}})
		if _, twice := current.(endpoint); taken != pattern || twice { // the mux reports a second Mount
			mux.Handle(pattern, handler)
		}
	}
	for _, method := range slices.Concat(methods, []string{http.MethodOptions}) {
		claim(method, "", e)
	}
	// Other methods get the protocol's 405. A pattern with a host conflicts with
	// none that lacks one, so the application can still add "GET /auth/login".
	for _, origin := range e.auth.Origins() {
		_, host, _ := strings.Cut(origin, "://")
		for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete} {
			if !slices.Contains(methods, method) {
				claim(method, (&url.URL{Host: host}).Hostname(), otherMethod{e, mux})
			}
		}
	}
}

// otherMethod stands at an endpoint's path for a method that it does not serve.
type otherMethod struct {
	endpoint endpoint
	mux      *http.ServeMux
}

// handler gives way to a route of the application for exactly that path.
func (o otherMethod) handler(r *http.Request) (http.Handler, string) {
	own, pattern := o.mux.Handler(&http.Request{Method: r.Method, URL: r.URL})
	if strings.HasSuffix(pattern, o.endpoint.path) && !strings.Contains(pattern, "{") {
		return own, pattern
	}
	return o.endpoint, o.endpoint.path
}

func (o otherMethod) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var handler http.Handler
	handler, r.Pattern = o.handler(r)
	handler.ServeHTTP(w, r)
}

// muxKnowsMethods is false under GODEBUG=httpmuxgo121=1.
func muxKnowsMethods() bool {
	mux := http.NewServeMux()
	mux.Handle("GET /", http.NotFoundHandler())
	_, pattern := mux.Handler(&http.Request{Method: http.MethodGet, URL: &url.URL{Path: "/"}})
	return pattern != ""
}
