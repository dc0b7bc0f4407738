// Package fiberotp protects Fiber v2 routes with one-time JWTs.
//
// Start with [Mount] and [Middleware]; handlers call [Identity].
//
// By default Fiber parses a multipart body before any middleware runs and
// throws away the bytes that the token covers. [Mount] turns that off. An app
// that does not call Mount sets fiber.Config.DisablePreParseMultipartForm.
package fiberotp

import (
	"bytes"

	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
)

// Options adjust a middleware. The zero value demands a valid token.
type Options struct {
	// Policy sets required scopes, optional auth and the like.
	Policy core.Policy
	// Skip lets the requests for which it is true through unchecked.
	Skip func(c *fiber.Ctx) bool
	// OnError writes the body of a refusal. The status and the headers that
	// clients need in order to renew are already set.
	OnError func(c *fiber.Ctx, refusal *core.Error) error
}

// Middleware lets a request through only with a valid, unspent token. It
// answers CORS preflights itself, so CORS middleware goes before it.
func Middleware(auth *core.Auth) fiber.Handler { return MiddlewareWith(auth, Options{}) }

// RequireScopes is Middleware that also demands all of the scopes. It works
// alone or behind another middleware; the token is spent once.
func RequireScopes(auth *core.Auth, scopes ...string) fiber.Handler {
	return MiddlewareWith(auth, Options{Policy: core.Policy{Scopes: scopes}})
}

// MiddlewareWith is Middleware with options.
func MiddlewareWith(auth *core.Auth, options Options) fiber.Handler {
	paths := auth.Endpoints()
	return func(c *fiber.Ctx) error {
		if options.Skip != nil && options.Skip(c) || isEndpoint(c, paths) && bridge.Exempt(c.Path(), &options.Policy) {
			return c.Next()
		}
		req := request(c)
		if req.IsPreflight() {
			return write(c, core.Response{Status: fiber.StatusNoContent})
		}
		id, err := auth.Verify(c.UserContext(), &req, options.Policy)
		if err != nil {
			return options.refuse(c, bridge.Refusal(err))
		}
		if id != nil {
			c.SetUserContext(core.WithIdentity(c.UserContext(), id))
		}
		if req.Body == nil && c.Request().IsBodyStream() { // Verify has read it
			c.Request().SetBodyStream(bytes.NewReader(req.Buffered), len(req.Buffered))
		}
		return c.Next()
	}
}

func (o *Options) refuse(c *fiber.Ctx, refusal *core.Error) error {
	if o.OnError == nil {
		return write(c, refusal.Response())
	}
	writeHead(c, refusal.Status, bridge.ChallengeHeader(refusal))
	return o.OnError(c, refusal)
}

// Identity returns the caller, or nil if the request was skipped or its auth
// was optional. Unlike Fiber's own values, it may be kept after the handler
// returns. Code that has only c.UserContext() calls [core.IdentityFrom].
func Identity(c *fiber.Ctx) *core.Identity { return core.IdentityFrom(c.UserContext()) }

// Claims decodes the caller's claims into a new T.
func Claims[T any](c *fiber.Ctx) (T, error) { return core.Claims[T](Identity(c)) }

// IssueWithCookie ends the application's own login of a browser: it opens a
// session and sets the HttpOnly cookie that the session is bound to. Send the
// grant as the JSON body.
func IssueWithCookie(c *fiber.Ctx, auth *core.Auth, login core.Login) (core.Grant, error) {
	grant, cookie, err := auth.IssueWithCookie(c.UserContext(), header{c}, login)
	if err == nil {
		bridge.CopyHeader(&c.Response().Header, bridge.CookieHeader(cookie))
	}
	return grant, err
}
