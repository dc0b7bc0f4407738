package fiberotp

import (
	"reflect"
	"slices"
	"strings"

	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
)

// Mount adds the endpoints (/auth/login, /auth/renew, …) to an app or a group.
// They need no middleware; one that is already installed lets their
// requests pass, so call Mount before adding any route that matches every path.
// On a sub-app, call it before the sub-app is mounted.
func Mount(router fiber.Router, auth *core.Auth) {
	paths := auth.Endpoints()
	for _, path := range paths {
		router.All(path, endpoint{auth, path}.serve)
	}
	if app, ok := router.(*fiber.App); ok {
		_ = keepMultipartBytes(app)
		return
	}
	// A group does not tell its app, but an empty app mounted on it is told.
	probe := fiber.New()
	_ = keepMultipartBytes(probe)
	router.Mount(paths[0], probe)
}

// keepMultipartBytes follows app up to whichever app will listen. Handlers can
// still call FormFile and MultipartForm, which then parse on demand.
func keepMultipartBytes(app *fiber.App) error {
	app.Server().DisablePreParseMultipartForm = true
	app.Hooks().OnMount(keepMultipartBytes)
	return nil
}

type endpoint struct {
	auth *core.Auth
	path string
}

func (e endpoint) serve(c *fiber.Ctx) error {
	req := request(c)
	return write(c, e.auth.Serve(c.UserContext(), e.path, &req))
}

// All method values of endpoint.serve share one code pointer.
var endpointCode = reflect.ValueOf(endpoint{}.serve).Pointer()

// isEndpoint reports whether Mount has put a handler at the request's path. A
// group or sub-app may have put any prefix before it, and a path that only ends
// like an endpoint may be the application's own.
func isEndpoint(c *fiber.Ctx, paths []string) bool {
	path := c.Path()
	if !slices.ContainsFunc(paths, func(suffix string) bool { return strings.HasSuffix(path, suffix) }) {
		return false
	}
	return slices.ContainsFunc(c.App().Stack()[0], func(route *fiber.Route) bool { // any method's routes will do
		return route.Path == path && slices.ContainsFunc(route.Handlers, func(h fiber.Handler) bool {
			return reflect.ValueOf(h).Pointer() == endpointCode
		})
	})
}
