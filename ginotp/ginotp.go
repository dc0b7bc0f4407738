// Package ginotp protects Gin routes with one-time JWTs.
//
// Start with [Mount] and [Middleware]; handlers call [Identity].
package ginotp

import (
	"github.com/gin-gonic/gin"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
)

// Options adjust a middleware. The zero value demands a valid token.
type Options struct {
	// Policy sets required scopes, optional auth and the like.
	Policy core.Policy
	// Skip lets the requests for which it is true through unchecked.
	Skip func(c *gin.Context) bool
	// OnError writes the body of a refusal. The chain is already aborted, and
	// the status and the headers that clients need in order to renew are set.
	OnError func(c *gin.Context, refusal *core.Error)
}

// Middleware lets a request through only with a valid, unspent token. It
// answers CORS preflights itself, so CORS middleware goes before it.
func Middleware(auth *core.Auth) gin.HandlerFunc { return MiddlewareWith(auth, Options{}) }

// RequireScopes is Middleware that also demands all of the scopes. It works
// alone or behind another middleware; the token is spent once.
func RequireScopes(auth *core.Auth, scopes ...string) gin.HandlerFunc {
	return MiddlewareWith(auth, Options{Policy: core.Policy{Scopes: scopes}})
}

// MiddlewareWith is Middleware with options.
func MiddlewareWith(auth *core.Auth, options Options) gin.HandlerFunc {
	g := &guard{options, bridge.NewGate(auth, options.Policy)}
	if g.gate.DemandsScopes() {
		return g.handleScoped
	}
	return g.handle
}

// Identity returns the caller, or nil if the request was skipped or its auth
// was optional. Code that has only c.Request.Context() calls [core.IdentityFrom].
func Identity(c *gin.Context) *core.Identity { return core.IdentityFrom(c.Request.Context()) }

// Claims decodes the caller's claims into a new T. In a map[string]any, integers
// above 2^53 are rounded: use an int64 or json.Number field. See [core.Claims].
func Claims[T any](c *gin.Context) (T, error) { return core.Claims[T](Identity(c)) }

// IssueWithCookie ends the application's own login of a browser: it opens a
// session and sets the HttpOnly cookie that the session is bound to. Send the
// grant as the JSON body.
func IssueWithCookie(c *gin.Context, auth *core.Auth, login core.Login) (core.Grant, error) {
	return bridge.IssueWithCookie(c.Writer, c.Request, auth, login)
}
