package fiberv3_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/gofiber/fiber/v3"
	"github.com/gofiber/fiber/v3/middleware/adaptor"
	fiberrecover "github.com/gofiber/fiber/v3/middleware/recover"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp/fiberv3"
	"github.com/otjwt/otjwt/internal/test/wiring"
)

func TestNoHandlerRunsWithoutItsToken(t *testing.T) {
	wiring.Generate(t, map[string]func(*wiring.Wiring) wiring.Server{"own server": generate(ownServer), "under net/http": generate(underNetHTTP)})
}

func underNetHTTP(app *fiber.App) wiring.Server { return wiring.ServeHTTP(adaptor.FiberApp(app)) }

func ownServer(app *fiber.App) wiring.Server {
	app.Handler() // builds the routes
	return wiring.ServeConn(app.Server().ServeConn)
}

func generate(serve func(*fiber.App) wiring.Server) func(*wiring.Wiring) wiring.Server {
	return func(w *wiring.Wiring) wiring.Server {
		cfg := fiber.Config{
			CaseSensitive: w.OneIn(3), StrictRouting: w.OneIn(3), UnescapePath: w.OneIn(3), Immutable: w.OneIn(3),
			SkipUnmatchedRoutes: w.OneIn(4), DisableHeadAutoRegister: w.OneIn(4),
		}
		w.Note(fmt.Sprint("case, strict, unescape, skip unmatched: ", cfg.CaseSensitive, cfg.StrictRouting, cfg.UnescapePath, cfg.SkipUnmatchedRoutes))
		app := wiring.Pick(w, fiber.New, fiber.New, withCustomCtx)(cfg)
		app.Use(fiberrecover.New(fiberrecover.Config{}))
		wireAtRandom(w, app, "", 0)
		return serve(app)
	}
}

func anyMiddleware(w *wiring.Wiring) fiber.Handler {
	if w.OneIn(3) {
		meddling := wiring.Pick(w, "none", "RequestURI", "RequestURI", "new context", "restart")
		w.Note("  own middleware: " + meddling)
		return func(c fiber.Ctx) error {
			w.Ran("a middleware", fiberv3.Identity(c), c.Path())
			switch {
			case meddling == "RequestURI":
				c.Request().RequestURI()
				w.LoseDotSegments()
			case meddling == "new context":
				c.SetContext(context.Background())
			case meddling == "restart" && c.Locals("restarted") == nil:
				c.Locals("restarted", true)
				return c.RestartRouting()
			}
			return c.Next()
		}
	}
	policy, skip := w.Policy()
	options := fiberv3.Options{Policy: policy, Skip: func(fiber.Ctx) bool { return skip() }}
	if w.OneIn(3) {
		options.OnError = func(_ fiber.Ctx, refusal *core.Error) error { w.MayPanic("OnError"); return refusal }
	}
	return fiberv3.MiddlewareWith(w.Auth, options)
}

func wireAtRandom(w *wiring.Wiring, r fiber.Router, parent string, depth int) {
	for range 2 + w.IntN(6) {
		switch choice := w.IntN(9); {
		case choice == 0:
			w.Step("Mount at "+parent, func() { fiberv3.Mount(r, w.Auth) })
		case choice < 3:
			pattern := wiring.Pick(w, "/", "/", "/", "/admin", "/auth", "/*")
			w.Step("Use "+pattern+" at "+parent, func() { r.Use(pattern, anyMiddleware(w)) })
		case choice == 3 && depth < wiring.MaxDepth:
			own, whole := w.Prefix(parent, "/:tenant")
			w.Step("group "+whole, func() { wireAtRandom(w, r.Group(own), whole, depth+1) })
		case choice == 4 && depth < wiring.MaxDepth:
			own, whole := w.Prefix(parent, "/acme")
			w.Step("sub-app "+whole, func() {
				sub := fiber.New()
				wireAtRandom(w, sub, whole, depth+1)
				r.Use(own, sub)
			})
		case choice == 5 && depth < wiring.MaxDepth:
			host := wiring.Pick(w, "example.com", "other.example")
			w.Step("domain "+host+" at "+parent, func() { wireAtRandom(w, r.Domain(host), parent, depth+1) })
		default:
			method, pattern := wiring.Pick(w, wiring.Methods...), wiring.Pick(w, "/*", "/me", "/admin/*", "/:bucket/:name", "/auth/:what?", "/auth/login", "/auth/keys")
			w.Step("route "+method+" "+pattern+" at "+parent, func() {
				var chain []any
				for range w.IntN(3) {
					chain = append(chain, anyMiddleware(w))
				}
				chain = append(chain, func(c fiber.Ctx) { w.Ran("a handler", fiberv3.Identity(c), strings.Clone(c.Path())) })
				r.Add([]string{method}, pattern, chain[0], chain[1:]...)
			})
		}
	}
}
