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
	g := guard{Options: options, auth: auth, facts: bridge.Facts(auth), gate: bridge.NewGate(auth, options.Policy)}
	if g.gate.DemandsScopes() {
		return g.aroundScoped
	}
	return g.around
}

// Identity returns the caller, or nil if the request was skipped or its auth
// was optional. Code that has only the context calls [core.IdentityFrom].
func Identity(r *http.Request) *core.Identity { return core.IdentityFrom(r.Context()) }

// Claims decodes the caller's claims into a new T. In a map[string]any, integers
// above 2^53 are rounded: use an int64 or json.Number field. See [core.Claims].
func Claims[T any](r *http.Request) (T, error) { return core.Claims[T](Identity(r)) }

// IssueWithCookie ends the application's own login of a browser: it opens a
// session and sets the HttpOnly cookie that the session is bound to. Send the
// grant as the JSON body.
func IssueWithCookie(w http.ResponseWriter, r *http.Request, auth *core.Auth, login core.Login) (core.Grant, error) {
	return bridge.IssueWithCookie(w, r, auth, login)
}
