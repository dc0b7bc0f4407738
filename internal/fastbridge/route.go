package fastbridge

import (
	"slices"
	"strings"

	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/wire"
)

// EndpointAt returns the one of endpoints that path ends like, or "". A group or
// sub-app may have put any prefix before it.
func EndpointAt(path string, endpoints []string) string {
	path = strings.TrimRight(path, "/")
	for _, suffix := range endpoints {
		if len(path) >= len(suffix) && strings.EqualFold(path[len(path)-len(suffix):], suffix) {
			return suffix
		}
	}
	return ""
}

// Role is what a handler is.
type Role int

// The roles.
const (
	Application Role = iota
	Guard
	ScopedGuard
	Endpoint
	Hidden // wrapped by Fiber: it may be the application's, or demand scopes
)

// Router knows one version's routes R and handlers H, and the path of one request.
type Router[R, H any] interface {
	Describe(route R) (pattern string, hasParams bool, handlers []H)
	RoleOf(handler H) Role
	// Fits reports whether the path fits the pattern as a whole.
	Fits(pattern string) bool
	// FitsUse reports whether it fits the pattern as the prefix that Use takes it for.
	FitsUse(prefix string) bool
	CameFromUse(route R) bool
}

// Way is the routes that a request has passed, and those that it has yet to meet.
type Way[R, H any] struct {
	Router Router[R, H]
	Behind []R
	Ahead  []R
}

// Find returns the handler that Mount has put on the way, if any: a path that only
// ends like endpoint may be the application's own. ownMethod says that the endpoint
// serves the request's method.
func (w Way[R, H]) Find(endpoint string, ownMethod bool) (handler H, _ bridge.Route) {
	for n, route := range w.Ahead {
		pattern, hasParams, handlers := w.Router.Describe(route)
		at := slices.IndexFunc(handlers, func(h H) bool { return w.Router.RoleOf(h) == Endpoint })
		if at < 0 || !w.Router.Fits(pattern) {
			continue
		}
		shared := w.endsInApplication(handlers[:at])
		// Fits is looser with constraints than the router, which may have led the
		// request past an earlier guard and would not lead it here.
		slipped := strings.Contains(pattern, "<") && slices.ContainsFunc(w.Behind, w.mayDemandScopes)
		return handlers[at], bridge.Route{
			Endpoint: endpoint,
			// An endpoint wins its own methods, unless it fits only by a parameter.
			Contested: (hasParams || !ownMethod) && (shared || slices.ContainsFunc(w.Ahead[:n], w.isRival)),
			Reserved:  shared || slipped || slices.ContainsFunc(w.Ahead[:n+1], w.mayDemandScopes) || slices.ContainsFunc(w.Ahead[:n], w.singlesOut),
		}
	}
	return handler, bridge.Route{}
}

func (w Way[R, H]) isRival(route R) bool {
	pattern, _, handlers := w.Router.Describe(route)
	return w.endsInApplication(handlers) && w.Router.Fits(pattern) && !w.Router.CameFromUse(route)
}

// singlesOut reports whether the application has a handler for registration alone.
func (w Way[R, H]) singlesOut(route R) bool {
	pattern, _, handlers := w.Router.Describe(route)
	return w.endsInApplication(handlers) && strings.HasSuffix(strings.ToLower(pattern), wire.PathRegister) && w.Router.Fits(pattern)
}

func (w Way[R, H]) mayDemandScopes(route R) bool {
	pattern, _, handlers := w.Router.Describe(route)
	if !slices.ContainsFunc(handlers, func(h H) bool { role := w.Router.RoleOf(h); return role == ScopedGuard || role == Hidden }) {
		return false
	}
	return w.Router.Fits(pattern) || w.Router.FitsUse(strings.TrimRight(pattern, "/")) && w.Router.CameFromUse(route)
}

func (w Way[R, H]) endsInApplication(handlers []H) bool {
	if len(handlers) == 0 {
		return false
	}
	last := w.Router.RoleOf(handlers[len(handlers)-1])
	return last != Guard && last != ScopedGuard
}
