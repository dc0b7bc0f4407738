package wiring

import (
	"net/http"
	"path"
	"strings"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

// HTTPHandler is a handler of the application.
func (w *Wiring) HTTPHandler() http.Handler {
	return http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { w.Ran("a handler", nethttp.Identity(r), "") })
}

// HTTPMiddleware returns one of otjwt's, or one of the application's.
func (w *Wiring) HTTPMiddleware() func(http.Handler) http.Handler {
	if w.OneIn(3) {
		meddling := Pick(w, "none", "clone", "clean", "drop the token")
		w.steps = append(w.steps, "  own middleware: "+meddling)
		return func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
				w.Ran("a middleware", nethttp.Identity(r), "")
				switch {
				case meddling == "clone" && r.Header.Get("Authorization") != "":
					r, w.attempt.cloned = r.Clone(r.Context()), true
				case meddling == "clean":
					r.URL.Path, r.URL.RawPath = path.Clean("/"+r.URL.Path), ""
				case meddling == "drop the token" && nethttp.Identity(r) != nil && !w.attempt.cloned && !strings.Contains(r.URL.Path, "/auth/"):
					// A clone is known by its token, and an endpoint needs it.
					r.Header.Del("Authorization")
				}
				next.ServeHTTP(rw, r)
			})
		}
	}
	policy, skip := w.Policy()
	options := nethttp.Options{Policy: policy, Skip: func(*http.Request) bool { return skip() }}
	if w.OneIn(3) {
		options.OnError = func(http.ResponseWriter, *http.Request, *core.Error) { w.MayPanic("OnError") }
	}
	return nethttp.MiddlewareWith(w.Auth, options)
}

// Wrapped puts up to two middlewares around h.
func (w *Wiring) Wrapped(h http.Handler) http.Handler {
	for range w.IntN(3) {
		h = w.HTTPMiddleware()(h)
	}
	return h
}
