package fiberotp

import (
	"slices"
	"strings"

	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/wire"
)

// findEndpoint returns the handler that Mount has put on the request's way, if
// any. A group or sub-app may have put any prefix before it, and a path that only
// ends like an endpoint may be the application's own.
func (g *guard) findEndpoint(c *fiber.Ctx) (fiber.Handler, bridge.Route) {
	path := strings.TrimRight(c.Path(), "/")
	i := slices.IndexFunc(g.paths, func(suffix string) bool {
		return len(path) >= len(suffix) && strings.EqualFold(path[len(path)-len(suffix):], suffix)
	})
	if i < 0 {
		return nil, bridge.Route{}
	}
	w := way{c.App(), c.App().Config(), c.Path()}
	method := slices.Index(w.config.RequestMethods, c.Method())
	if method < 0 { // only adaptor.FiberHandler lets such a request in
		return nil, bridge.Route{}
	}
	ahead := w.app.Stack()[method]
	ahead = ahead[max(slices.Index(ahead, c.Route()), 0):]
	for n, route := range ahead {
		at := slices.IndexFunc(route.Handlers, isEndpoint)
		if at < 0 || !w.fits(route.Path) {
			continue
		}
		// An endpoint wins its own methods, unless it fits only by a parameter.
		mayYield := len(route.Params) > 0 || !slices.Contains(g.facts.Methods[g.paths[i]], c.Method())
		return route.Handlers[at], bridge.Route{
			Endpoint:  g.paths[i],
			Contested: mayYield && (endsInApplication(route.Handlers[:at]) || slices.ContainsFunc(ahead[:n], w.isRival)),
			Reserved: slices.ContainsFunc(ahead[:n+1], w.demandsScopes) ||
				endsInApplication(route.Handlers[:at]) || slices.ContainsFunc(ahead[:n], w.singlesOut),
		}
	}
	return nil, bridge.Route{}
}

// way tells which routes a path will meet.
type way struct {
	app    *fiber.App
	config fiber.Config
	path   string
}

func (w *way) fits(pattern string) bool {
	path := w.path
	if !w.config.StrictRouting {
		path = strings.TrimRight(path, "/")
	}
	return fiber.RoutePatternMatch(path, pattern, w.config)
}

func (w *way) isRival(route *fiber.Route) bool {
	return endsInApplication(route.Handlers) && w.fits(route.Path) && !w.cameFromUse(route)
}

// singlesOut reports whether the application has a handler for registration alone.
func (w *way) singlesOut(route *fiber.Route) bool {
	return endsInApplication(route.Handlers) && strings.HasSuffix(strings.ToLower(route.Path), wire.PathRegister) && w.fits(route.Path)
}

func (w *way) demandsScopes(route *fiber.Route) bool {
	if !slices.ContainsFunc(route.Handlers, isScopedGuard) {
		return false
	}
	// Use takes its pattern as a prefix, even of a segment.
	prefix := strings.TrimRight(route.Path, "/")
	return w.fits(route.Path) || (w.fits(prefix+"/*") || w.fits(prefix+"*")) && w.cameFromUse(route)
}

// cameFromUse copies all routes, which is the only way in which Fiber tells.
func (w *way) cameFromUse(route *fiber.Route) bool {
	return !slices.ContainsFunc(w.app.GetRoutes(true), func(other fiber.Route) bool {
		return other.Method == route.Method && other.Path == route.Path && len(other.Handlers) > 0 && &other.Handlers[0] == &route.Handlers[0]
	})
}

func isEndpoint(h fiber.Handler) bool { return bridge.SameCode(h, endpoint{}.serve) }

func isScopedGuard(h fiber.Handler) bool { return bridge.SameCode(h, new(guard).handleScoped) }

func endsInApplication(handlers []fiber.Handler) bool {
	if len(handlers) == 0 {
		return false
	}
	last := handlers[len(handlers)-1]
	return !isScopedGuard(last) && !bridge.SameCode(last, new(guard).handle)
}
