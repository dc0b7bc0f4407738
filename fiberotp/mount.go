package fiberotp

import (
	"strings"

	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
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
	// A group does not tell its app, but an empty app mounted on it is told.
	probe := fiber.New()
	prepare(probe, facts)
	router.Mount(probePath, probe)
}

// probePath has no routes. It only has to differ from where applications mount theirs.
const probePath = "/.otjwt"

// prepare makes app, and whichever app it is mounted on, keep the bytes that a
// token covers.
func prepare(app *fiber.App, facts *setup.Facts) {
	server := app.Server()
	// Handlers can still call FormFile and MultipartForm, which then parse on demand.
	server.DisablePreParseMultipartForm = true
	server.Handler = keepRequestLine(server.Handler)
	if app.Config().Prefork {
		checkPrefork(facts)
	}
	app.Hooks().OnMount(func(parent *fiber.App) error {
		prepare(parent, facts)
		return nil
	})
}

func checkPrefork(facts *setup.Facts) {
	if len(facts.InMemory) == 0 {
		return
	}
	facts.Prefork.Do(func() {
		facts.Logger.Error("otjwt: Fiber's Prefork starts several processes, and each would know only its own sessions: "+
			"turn Prefork off, or share a store (sqlstore) and a ledger (redisledger)", "in_memory", strings.Join(facts.InMemory, " "))
	})
}

type endpoint struct {
	auth *core.Auth
	path string
}

func (e endpoint) serve(c *fiber.Ctx) error {
	req := request(c)
	return write(c, e.auth.Serve(c.UserContext(), e.path, &req))
}
