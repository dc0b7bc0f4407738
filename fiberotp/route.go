package fiberotp

import (
	"slices"
	"strings"

	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/fastbridge"
)

// findEndpoint returns the handler that Mount has put on the request's way, if any.
func (g *guard) findEndpoint(c *fiber.Ctx) (fiber.Handler, bridge.Route) {
	endpoint := fastbridge.EndpointAt(c.Path(), g.paths)
	if endpoint == "" {
		return nil, bridge.Route{}
	}
	r := &router{c.App(), c.App().Config(), c.Path()}
	method := slices.Index(r.config.RequestMethods, c.Method())
	if method < 0 { // only adaptor.FiberHandler lets such a request in
		return nil, bridge.Route{}
	}
	stack := r.app.Stack()[method]
	at := max(slices.Index(stack, c.Route()), 0)
	way := fastbridge.Way[*fiber.Route, fiber.Handler]{Router: r, Behind: stack[:at], Ahead: stack[at:]}
	return way.Find(endpoint, slices.Contains(g.facts.Methods[endpoint], c.Method()))
}

// router tells which routes a path will meet.
type router struct {
	app    *fiber.App
	config fiber.Config
	path   string
}

func (*router) Describe(route *fiber.Route) (string, bool, []fiber.Handler) {
	return route.Path, len(route.Params) > 0, route.Handlers
}

func (*router) RoleOf(h fiber.Handler) fastbridge.Role {
	switch bridge.CodeOf(h) {
	case bridge.CodeOf(endpoint{}.serve):
		return fastbridge.Endpoint
	case bridge.CodeOf(new(guard).handle):
		return fastbridge.Guard
	case bridge.CodeOf(new(guard).handleScoped):
		return fastbridge.ScopedGuard
	}
	return fastbridge.Application
}

func (r *router) Fits(pattern string) bool {
	path := r.path
	if !r.config.StrictRouting {
		path = strings.TrimRight(path, "/")
	}
	return fiber.RoutePatternMatch(path, pattern, r.config)
}

// FitsUse also takes the prefix of a segment, as Use does.
func (r *router) FitsUse(prefix string) bool { return r.Fits(prefix+"/*") || r.Fits(prefix+"*") }

// CameFromUse copies all routes, which is the only way in which Fiber tells.
func (r *router) CameFromUse(route *fiber.Route) bool {
	return !slices.ContainsFunc(r.app.GetRoutes(true), func(other fiber.Route) bool {
		return other.Method == route.Method && other.Path == route.Path && len(other.Handlers) > 0 && &other.Handlers[0] == &route.Handlers[0]
	})
}
