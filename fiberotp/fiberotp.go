package fiberotp

import (
	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/fastbridge"
)

// Options adjust a middleware. The zero value demands a valid token.
type Options struct {
	// Policy sets required scopes, optional auth and the like.
	Policy core.Policy
	// Skip lets the requests for which it is true through unchecked.
	Skip func(c *fiber.Ctx) bool
	// OnError writes the body of a refusal. The status and the headers that
	// clients need in order to renew are already set. If it returns the refusal,
	// the app's ErrorHandler gets an error in which errors.As finds both that and
	// a *fiber.Error with its status. It must not call c.Next.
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
	g := &guard{options, bridge.NewGate(auth, options.Policy), bridge.Facts(auth), auth.Endpoints()}
	if fiber.IsChild() {
		fastbridge.CheckPrefork(g.facts)
	}
	if g.gate.DemandsScopes() {
		return g.handleScoped
	}
	return g.handle
}

// Identity returns the caller, or nil if the request was skipped or its auth
// was optional. Unlike Fiber's own values, it may be kept after the handler
// returns. Code that has only c.UserContext(), or the request of a net/http
// handler behind Fiber's adaptor, calls [core.IdentityFrom].
func Identity(c *fiber.Ctx) *core.Identity {
	if id := core.IdentityFrom(c.UserContext()); id != nil {
		return id
	}
	return core.IdentityFrom(c.Context()) // the user context may have been replaced
}

// Claims decodes the caller's claims into a new T. In a map[string]any, integers
// above 2^53 are rounded: use an int64 or json.Number field. See [core.Claims].
func Claims[T any](c *fiber.Ctx) (T, error) { return core.Claims[T](Identity(c)) }

// IssueWithCookie ends the application's own login of a browser: it opens a
// session and sets the HttpOnly cookie that the session is bound to. Send the
// grant as the JSON body.
func IssueWithCookie(c *fiber.Ctx, auth *core.Auth, login core.Login) (core.Grant, error) {
	return exchange(c).IssueWithCookie(c.UserContext(), auth, login)
}
