package fiberotp

import (
	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/fastbridge"
	"github.com/otjwt/otjwt/internal/setup"
)

// guard is one middleware.
type guard struct {
	Options
	gate  bridge.Gate
	facts *setup.Facts
	paths []string // of the endpoints
}

// handleScoped has code of its own, by which an earlier guard finds it among the routes.
func (g *guard) handleScoped(c *fiber.Ctx) error { return g.handle(c) }

func (g *guard) handle(c *fiber.Ctx) error {
	x := exchange(c)
	if x.IsStale() {
		c.SetUserContext(x.Disown(c.UserContext()))
	}
	if g.Skip != nil && g.Skip(c) {
		return c.Next()
	}
	req := request(c)
	req.Verified = x.Verified()
	endpoint, route := g.findEndpoint(c)
	decision := g.gate.Decide(c.UserContext(), &req, route)
	if decision.Identity == nil && req.Verified == nil {
		c.SetUserContext(x.Disown(c.UserContext()))
	}
	switch decision.Verdict {
	case bridge.Pass:
		if id := decision.Identity; id != nil {
			c.SetUserContext(core.WithIdentity(c.UserContext(), id))
		}
		x.Admit(&req, decision.Identity)
		return c.Next()
	case bridge.Answer:
		return endpoint(c)
	case bridge.Preflight:
		x.Write(core.Response{Status: fiber.StatusNoContent})
		return nil
	default:
		return g.refuse(c, decision.Refusal)
	}
}

func (o *Options) refuse(c *fiber.Ctx, refusal *core.Error) error {
	if o.OnError == nil {
		exchange(c).Write(refusal.Response())
		return nil
	}
	exchange(c).WriteHead(refusal.Status, bridge.ChallengeHeader(refusal))
	return fastbridge.WithStatus(o.OnError(c, refusal), refusal, fiber.NewError)
}
