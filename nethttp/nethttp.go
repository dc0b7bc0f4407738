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

// Router is an *http.ServeMux, a chi.Router or the like.
type Router interface {
	Handle(pattern string, handler http.Handler)
}

// Mount adds the endpoints (/auth/login, /auth/renew, …) to router. They need
// no middleware; one that wraps router answers them itself, provided that it
// sees the path that router sees.
func Mount(router Router, auth *core.Auth) {
	for _, path := range auth.Mount() {
		router.Handle(path, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { bridge.Serve(w, r, auth, path) }))
	}
}

// Options adjust a middleware. The zero value demands a valid token.
type Options struct {
	// Policy sets required scopes, optional auth and the like.
	Policy core.Policy
	// Skip lets the requests for which it is true through unchecked.
	Skip func(r *http.Request) bool
	// OnError writes the status and body of a refusal. The headers that clients
	// need are already set; they renew only if the status is refusal.Status.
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
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			req := bridge.Request(w, r)
			switch {
			case options.Skip != nil && options.Skip(r):
				next.ServeHTTP(w, r)
			case auth.Mounted(r.URL.Path):
				bridge.Serve(w, r, auth, r.URL.Path)
			case req.IsPreflight():
				w.WriteHeader(http.StatusNoContent)
			default:
				if id, refusal := auth.Verify(r.Context(), &req, options.Policy); refusal != nil {
					options.refuse(w, r, refusal)
				} else {
					next.ServeHTTP(w, bridge.Verified(r, &req, id))
				}
			}
		})
	}
}

func (o *Options) refuse(w http.ResponseWriter, r *http.Request, refusal *core.Error) {
	if o.OnError == nil {
		bridge.Write(w, refusal.Response())
		return
	}
	bridge.CopyHeader(w.Header(), bridge.ChallengeHeader(refusal))
	o.OnError(w, r, refusal)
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
