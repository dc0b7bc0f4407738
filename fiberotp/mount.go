package fiberotp

import (
	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/fastbridge"
	"github.com/otjwt/otjwt/internal/setup"
)

// Mount adds the endpoints (/auth/login, /auth/renew, …) to an app or a group.
// They need no middleware. One that is already installed answers their requests
// itself, so handlers installed after it do not see them.
//
// Call Mount before adding any route that matches every path, and on a sub-app
// before the sub-app is mounted.
func Mount(router fiber.Router, auth *core.Auth) {
	facts, paths := bridge.Facts(auth), auth.Endpoints()
	for _, path := range paths {
		router.All(path, endpoint{auth, path}.serve)
	}
	if app, ok := router.(*fiber.App); ok {
		prepare(app, facts)
		return
	}
	probe := fiber.New()
	prepare(probe, facts)
	router.Mount(fastbridge.ProbePath, probe)
}

// prepare makes app, and whichever app it is mounted on, keep the bytes that a
// token covers.
func prepare(app *fiber.App, facts *setup.Facts) {
	fastbridge.Prepare(app.Server())
	if app.Config().Prefork {
		fastbridge.CheckPrefork(facts)
	}
	app.Hooks().OnMount(func(parent *fiber.App) error {
		prepare(parent, facts)
		return nil
	})
}

type endpoint struct {
	auth *core.Auth
	path string
}

func (e endpoint) serve(c *fiber.Ctx) error {
	req := request(c)
	exchange(c).Write(e.auth.Serve(c.UserContext(), e.path, &req))
	return nil
}
