// Package nethttp protects net/http handlers, and so chi and other routers
// built on them, with one-time JWTs.
//
// Start with [Mount] and [Middleware]; handlers call [Identity].
package nethttp

import (
	"net/http"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
)

// Options adjust a middleware. The zero value demands a valid token.
type Options struct {
	// Policy sets required scopes, optional auth and the like.
	Policy core.Policy
	// Skip lets the requests for which it is true through unchecked.
	Skip func(r *http.Request) bool
	// OnError writes the body of a refusal. The headers that clients need in
	// order to renew are set, and the status is refusal.Status unless it says another.
	OnError func(w http.ResponseWriter, r *http.Request, refusal *core.Error)
}

// Middleware lets a request through only with a valid, unspent token. It
// answers CORS preflights itself, so CORS middleware goes outside it.
func Middleware(auth *core.Auth) func(http.Handler) http.Handler {
	return MiddlewareWith(auth, Options{})
}

// RequireScopes is Middleware that also demands all of the scopes. It works
// alone or behind another middleware; the token is spent once.
func RequireScopes(auth *core.Auth, scopes ...string) func(http.Handler) http.Handler {
	return MiddlewareWith(auth, Options{Policy: core.Policy{Scopes: scopes}})
}

// MiddlewareWith is Middleware with options.
func MiddlewareWith(auth *core.Auth, options Options) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		isEndpoint := endpointTest(auth, next)
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if options.Skip != nil && options.Skip(r) || isEndpoint(r) && bridge.Exempt(r.URL.Path, &options.Policy) {
				next.ServeHTTP(w, r)
				return
			}
			req := bridge.Request(w, r)
			if req.IsPreflight() {
				w.WriteHeader(http.StatusNoContent)
				return
			}
			id, err := auth.Verify(r.Context(), &req, options.Policy)
			if err != nil {
				options.refuse(w, r, bridge.Refusal(err))
				return
			}
			verified := bridge.Verified(r, &req, id)
			defer bridge.RemoveUploads(r, verified)
			next.ServeHTTP(w, verified)
		})
	}
}

func (o *Options) refuse(w http.ResponseWriter, r *http.Request, refusal *core.Error) {
	if o.OnError == nil {
		bridge.Write(w, refusal.Response())
		return
	}
	bridge.CopyHeader(w.Header(), bridge.ChallengeHeader(refusal))
	refusing := &refusalWriter{ResponseWriter: w, status: refusal.Status}
	o.OnError(refusing, r, refusal)
	refusing.WriteHeader(refusal.Status)
}

// refusalWriter keeps a refusal from going out as net/http's default 200, which
// a proxy that asks us whether to let a request in would take for a yes.
type refusalWriter struct {
	http.ResponseWriter
	status  int
	started bool
}

func (w *refusalWriter) WriteHeader(status int) {
	if !w.started {
		w.started = true
		w.ResponseWriter.WriteHeader(status)
	}
}

func (w *refusalWriter) Write(p []byte) (int, error) {
	w.WriteHeader(w.status)
	return w.ResponseWriter.Write(p)
}

// Identity returns the caller, or nil if the request was skipped or its auth
// was optional. Code that has only the context calls [core.IdentityFrom].
func Identity(r *http.Request) *core.Identity { return core.IdentityFrom(r.Context()) }

// Claims decodes the caller's claims into a new T.
func Claims[T any](r *http.Request) (T, error) { return core.Claims[T](Identity(r)) }

// IssueWithCookie ends the application's own login of a browser: it opens a
// session and sets the HttpOnly cookie that the session is bound to. Send the
// grant as the JSON body.
func IssueWithCookie(w http.ResponseWriter, r *http.Request, auth *core.Auth, login core.Login) (core.Grant, error) {
	return bridge.IssueWithCookie(w, r, auth, login)
}
