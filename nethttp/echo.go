package nethttp

import (
	"net/http"
	"reflect"
	"runtime"
	"strings"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
)

// MountEcho is [Mount] for an *echo.Echo or an *echo.Group, of Echo v4 or v5. Go
// infers the type parameters, which are there so that nobody has to link Echo.
//
//	nethttp.MountEcho(e, auth)
//	api := e.Group("", echo.WrapMiddleware(nethttp.Middleware(auth)))
//
// A middleware in e.Use or e.Pre is also in front of the endpoints, and answers
// their requests itself. It cannot see which others Echo would run after it. So once
// any middleware of auth demands scopes, it lets no stranger register.
func MountEcho[Handler ~func(Context) error, Context echoContext[Writer], Writer http.ResponseWriter, Middleware, Routes any](
	router interface {
		Any(path string, handler Handler, middleware ...Middleware) Routes
	},
	auth *core.Auth,
) {
	facts := bridge.Facts(auth)
	for _, path := range auth.Endpoints() {
		routes := router.Any(path, func(c Context) error {
			endpoint{auth, path}.ServeHTTP(c.Response(), c.Request())
			return nil
		})
		facts.OnEcho.Add(wholePath(reflect.ValueOf(routes)), path)
	}
}

type echoContext[Writer http.ResponseWriter] interface {
	Request() *http.Request
	Response() Writer
}

// wholePath has the prefixes of groups. Echo v4 returns a route for each method, v5 one for all.
func wholePath(routes reflect.Value) string {
	if routes.Kind() == reflect.Slice && routes.Len() > 0 {
		routes = routes.Index(0)
	}
	if path := exported[string](routes, "Path"); path != "" {
		return path
	}
	panic("otjwt: MountEcho takes an *echo.Echo or an *echo.Group, of Echo v4 or v5")
}

// isEcho reports whether h is an Echo, or the rest of a chain as WrapMiddleware
// gives it. The endpoints may have got there without MountEcho.
func isEcho(h http.Handler) bool {
	const module = "github.com/labstack/echo"
	if rest, ok := h.(http.HandlerFunc); ok {
		// Inlining changes a function's name, but not its file.
		frame, _ := runtime.CallersFrames([]uintptr{bridge.CodeOf(rest) + 1}).Next()
		return strings.Contains(frame.File, module)
	}
	t := reflect.TypeOf(h)
	return t.Kind() == reflect.Pointer && strings.HasPrefix(t.Elem().PkgPath(), module)
}

// echoMayDemandScopes has little to go by: Echo puts its wrapped middleware
// together only as a request reaches each one.
func (g *guard) echoMayDemandScopes() bool {
	if !g.facts.ScopesInUse.Load() {
		return false
	}
	if !g.Policy.Optional && !g.gate.DemandsScopes() {
		g.facts.ClosedRegistration.Do(func() {
			g.facts.Logger.Warn("otjwt: registration needs a token, since it is behind a middleware on Echo and a later one may demand scopes: " +
				"to let strangers register, give the middleware to a group and call MountEcho outside it")
		})
	}
	return true
}
