package fiberv3

import (
	"github.com/gofiber/fiber/v3"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/fastbridge"
)

// Mount adds the endpoints (/auth/login, /auth/renew, …) to an app or a group.
// They need no middleware. One that is already installed answers their requests
// itself, so handlers installed after it do not see them.
//
// Call Mount before adding any route that matches every path, and on a sub-app
// before the sub-app is mounted. Below a Domain, Fiber hides the endpoints from
// a middleware, which then refuses their requests: there, call Mount before Use.
func Mount(router fiber.Router, auth *core.Auth) {
	if facts := bridge.Facts(auth); fiber.IsChild() {
		fastbridge.CheckPrefork(facts)
	}
	for _, path := range auth.Endpoints() {
		router.All(path, endpoint{auth, path}.serve)
	}
	if app, ok := router.(*fiber.App); ok {
		prepare(app)
		return
	}
	probe := fiber.New()
	prepare(probe)
	router.Use(fastbridge.ProbePath, probe)
}

// prepare makes app, and whichever app it is mounted on, keep the bytes that a
// token covers.
func prepare(app *fiber.App) {
	fastbridge.Prepare(app.Server())
	app.Hooks().OnMount(func(parent *fiber.App) error {
		prepare(parent)
		return nil
	})
}

type endpoint struct {
	auth *core.Auth
	path string
}

func (e endpoint) serve(c fiber.Ctx) error {
	req := request(c)
	exchange(c).Write(e.auth.Serve(c.Context(), e.path, &req))
	return nil
}
