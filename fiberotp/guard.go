package fiberotp

import (
	"bytes"
	"errors"

	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/setup"
)

// guard is one middleware.
type guard struct {
	Options
	gate  bridge.Gate
	facts *setup.Facts
	paths []string // of the endpoints
}

// verifiedKey holds the identity that a guard has given to the request. Unlike
// setup.IdentityKey, no context that Fiber's adaptor copies in can set it.
type verifiedKey struct{}

// handleScoped has code of its own, by which an earlier guard finds it among the routes.
func (g *guard) handleScoped(c *fiber.Ctx) error { return g.handle(c) }

func (g *guard) handle(c *fiber.Ctx) error {
	if g.Skip != nil && g.Skip(c) {
		return c.Next()
	}
	req := request(c)
	req.Verified, _ = c.Locals(verifiedKey{}).(*core.Identity)
	endpoint, route := g.findEndpoint(c)
	switch decision := g.gate.Decide(c.UserContext(), &req, route); decision.Verdict {
	case bridge.Pass:
		if id := decision.Identity; id != nil {
			c.SetUserContext(core.WithIdentity(c.UserContext(), id))
			c.Locals(verifiedKey{}, id)
			c.Locals(setup.IdentityKey{}, id) // the context of net/http handlers behind the adaptor
		}
		if req.Body == nil && c.Request().IsBodyStream() { // Verify has read it
			c.Request().SetBodyStream(bytes.NewReader(req.Buffered), len(req.Buffered))
		}
		return c.Next()
	case bridge.Answer:
		return endpoint(c)
	case bridge.Preflight:
		return write(c, core.Response{Status: fiber.StatusNoContent})
	default:
		return g.refuse(c, decision.Refusal)
	}
}

func (o *Options) refuse(c *fiber.Ctx, refusal *core.Error) error {
	if o.OnError == nil {
		return write(c, refusal.Response())
	}
	writeHead(c, refusal.Status, bridge.ChallengeHeader(refusal))
	err := o.OnError(c, refusal)
	if _, hasStatus := errors.AsType[*fiber.Error](err); !hasStatus && errors.Is(err, refusal) {
		return returnedRefusal{err, fiber.NewError(refusal.Status, string(refusal.Code)+": "+refusal.Detail)}
	}
	return err
}

// returnedRefusal gives Fiber's error handler the status that clients need in
// order to renew. Its text goes to the client, and so leaves out the cause.
type returnedRefusal struct {
	returned error
	status   *fiber.Error
}

func (r returnedRefusal) Error() string   { return r.status.Message }
func (r returnedRefusal) Unwrap() []error { return []error{r.returned, r.status} }
