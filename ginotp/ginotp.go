// Package ginotp protects Gin routes with one-time JWTs.
//
// Start with [Mount] and [Middleware]; handlers call [Identity].
package ginotp

import (
	"net/http"
	"reflect"

	"github.com/gin-gonic/gin"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
)

// Mount adds the endpoints (/auth/login, /auth/renew, …) to an engine or a
// group. They need no middleware; one that is already installed lets their
// requests pass.
func Mount(router gin.IRoutes, auth *core.Auth) {
	for _, path := range auth.Endpoints() {
		router.Any(path, endpoint{auth, path}.serve)
	}
}

type endpoint struct {
	auth *core.Auth
	path string
}

func (e endpoint) serve(c *gin.Context) { bridge.Serve(c.Writer, c.Request, e.auth, e.path) }

// isEndpoint goes by the route's handler, since a path could be the
// application's own. All method values of endpoint.serve share one code pointer.
func isEndpoint(handler gin.HandlerFunc) bool {
	return reflect.ValueOf(handler).Pointer() == endpointCode
}

var endpointCode = reflect.ValueOf(endpoint{}.serve).Pointer()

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
	return func(c *gin.Context) {
		if options.Skip != nil && options.Skip(c) || isEndpoint(c.Handler()) && bridge.Exempt(c.FullPath(), &options.Policy) {
			return
		}
		r := c.Request
		req := bridge.Request(c.Writer, r)
		if req.IsPreflight() {
			c.AbortWithStatus(http.StatusNoContent)
			return
		}
		id, err := auth.Verify(r.Context(), &req, options.Policy)
		if err != nil {
			options.refuse(c, bridge.Refusal(err))
			return
		}
		c.Request = bridge.Verified(r, &req, id)
		defer bridge.RemoveUploads(r, c.Request)
		c.Next()
	}
}

func (o *Options) refuse(c *gin.Context, refusal *core.Error) {
	c.Abort()
	if o.OnError == nil {
		bridge.Write(c.Writer, refusal.Response())
		return
	}
	bridge.CopyHeader(c.Writer.Header(), bridge.ChallengeHeader(refusal))
	c.Status(refusal.Status)
	o.OnError(c, refusal)
}

// Identity returns the caller, or nil if the request was skipped or its auth
// was optional. Code that has only c.Request.Context() calls [core.IdentityFrom].
func Identity(c *gin.Context) *core.Identity { return core.IdentityFrom(c.Request.Context()) }

// Claims decodes the caller's claims into a new T.
func Claims[T any](c *gin.Context) (T, error) { return core.Claims[T](Identity(c)) }

// IssueWithCookie ends the application's own login of a browser: it opens a
// session and sets the HttpOnly cookie that the session is bound to. Send the
// grant as the JSON body.
func IssueWithCookie(c *gin.Context, auth *core.Auth, login core.Login) (core.Grant, error) {
	return bridge.IssueWithCookie(c.Writer, c.Request, auth, login)
}
