package wiringtest

import (
	"errors"
	"io"
	"net/http"
	"testing"

	"github.com/labstack/echo/v4"
	echomiddleware "github.com/labstack/echo/v4/middleware"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/adaptertest"
	"github.com/otjwt/otjwt/internal/test/wiring"
	"github.com/otjwt/otjwt/nethttp"
)

// echo4_test.go and echo5_test.go are the same but for Echo's types.

func wrapEcho4(a *adaptertest.App, guards ...adaptertest.Guard) (chain []echo.MiddlewareFunc) {
	for _, g := range guards {
		chain = append(chain, echo.WrapMiddleware(a.Middleware(g)))
	}
	return chain
}

func plainEcho4(a *adaptertest.App) echo.HandlerFunc {
	return func(c echo.Context) error {
		body, _ := io.ReadAll(c.Request().Body)
		claims, _ := nethttp.Claims[adaptertest.Claims](c.Request())
		return c.JSONBlob(http.StatusOK, a.Handle(c.Request().Context(), nethttp.Identity(c.Request()), claims, body))
	}
}

func onEcho4(wire func(*adaptertest.App, *echo.Echo)) adaptertest.Server {
	return adaptertest.OnNetHTTP(func(a *adaptertest.App) http.Handler {
		e := echo.New()
		wire(a, e)
		return e
	})
}

func catchAllEcho4(prefix string, install func(*echo.Echo, ...echo.MiddlewareFunc)) func(bool) adaptertest.Server {
	return func(mount bool) adaptertest.Server {
		return onEcho4(func(a *adaptertest.App, e *echo.Echo) {
			install(e, echo.WrapMiddleware(nethttp.Middleware(a.Auth)))
			e.Any("/*", plainEcho4(a))
			if mount {
				nethttp.MountEcho(e.Group(prefix), a.Auth)
			}
		})
	}
}

var echo4 = adaptertest.Framework{
	Name: "echo4",
	App: onEcho4(func(a *adaptertest.App, e *echo.Echo) {
		nethttp.MountEcho(e, a.Auth)
		for prefix, guards := range adaptertest.Guarded {
			e.Any(prefix+"*", plainEcho4(a), wrapEcho4(a, guards...)...)
		}
		e.Group("/nested", wrapEcho4(a, adaptertest.Guard{})...).Any("/x", plainEcho4(a))
		for path, route := range a.Routes() {
			e.Any(path, echo.WrapHandler(route.Handler), wrapEcho4(a, route.Guard)...)
		}
		e.POST("/issue", func(c echo.Context) error {
			grant, _ := nethttp.IssueWithCookie(c.Response(), c.Request(), a.Auth, adaptertest.BrowserLogin)
			return c.JSON(http.StatusOK, grant)
		})
	}),
	CatchAll: map[string]func(bool) adaptertest.Server{"": catchAllEcho4("", (*echo.Echo).Pre), "/v1": catchAllEcho4("/v1", (*echo.Echo).Use)},
	Scoped: onEcho4(func(a *adaptertest.App, e *echo.Echo) {
		e.Use(echo.WrapMiddleware(nethttp.Middleware(a.Auth)), echo.WrapMiddleware(nethttp.RequireScopes(a.Auth, "admin")))
		nethttp.MountEcho(e, a.Auth)
	}),
	CORS: onEcho4(func(a *adaptertest.App, e *echo.Echo) {
		e.Use(echomiddleware.CORSWithConfig(echomiddleware.CORSConfig{AllowOrigins: []string{"https://app.example.com"}, AllowCredentials: true}))
		nethttp.MountEcho(e, a.Auth)
		e.PUT("/api/x", plainEcho4(a), echo.WrapMiddleware(nethttp.Middleware(a.Auth)))
	}),
	Migration: onEcho4(func(a *adaptertest.App, e *echo.Echo) {
		e.Use(echo.WrapMiddleware(optional(a.Auth)), echo.WrapMiddleware(bearerUnlessKnown))
		e.GET("/api/x", plainEcho4(a))
	}),
	Protect: func(auth *core.Auth, h http.Handler) http.Handler {
		e := echo.New()
		e.Any("/*", echo.WrapHandler(h), echo.WrapMiddleware(nethttp.Middleware(auth)))
		return e
	},
}

func generateEcho4(w *wiring.Wiring) wiring.Server {
	e := echo.New()
	if w.OneIn(2) {
		w.Step("Recover", func() { e.Use(echomiddleware.RecoverWithConfig(echomiddleware.RecoverConfig{DisablePrintStack: true})) })
	}
	e.HTTPErrorHandler = func(err error, c echo.Context) { _ = c.NoContent(http.StatusTeapot) }
	for range w.IntN(3) {
		w.Step("Pre", func() { e.Pre(echo.WrapMiddleware(w.HTTPMiddleware())) })
	}
	if w.OneIn(3) {
		w.Step("Rewrite", func() { e.Pre(echomiddleware.Rewrite(map[string]string{"^/x/*": "/$1"})) })
	}
	for range w.IntN(3) {
		w.Step("Use", func() { e.Use(echo.WrapMiddleware(w.HTTPMiddleware())) })
	}
	wireEcho4(w, e.Group(""), "", 0)
	return wiring.ServeHTTP(w.Wrapped(e))
}

func wireEcho4(w *wiring.Wiring, g *echo.Group, parent string, depth int) {
	handler := echo.WrapHandler(w.HTTPHandler())
	for range 2 + w.IntN(6) {
		switch choice := w.IntN(8); {
		case choice < 2:
			w.Step("Mount at "+parent, func() { nethttp.MountEcho(g, w.Auth) })
		case choice == 2:
			w.Step("Use at "+parent, func() { g.Use(echo.WrapMiddleware(w.HTTPMiddleware())) })
		case choice == 3 && depth < wiring.MaxDepth:
			own, whole := w.Prefix(parent, "/:tenant")
			w.Step("group "+whole, func() { wireEcho4(w, g.Group(own), whole, depth+1) })
		case choice == 4:
			w.Step("RouteNotFound at "+parent, func() { g.RouteNotFound("/*", handler) })
		default:
			method, pattern := wiring.Pick(w, wiring.Methods...), wiring.Pick(w, "/*", "/me", "/admin/*", "/:tenant/:b", "/auth/:what", "/auth/login", "/auth/register")
			w.Step("route "+method+" "+pattern+" at "+parent, func() {
				var chain []echo.MiddlewareFunc
				for range w.IntN(3) {
					chain = append(chain, echo.WrapMiddleware(w.HTTPMiddleware()))
				}
				g.Add(method, pattern, handler, chain...)
			})
		}
	}
}

// echo4App is the manual's wiring, with an error handler and a route that fails.
func echo4App(s *wiring.Site, early ...echo.MiddlewareFunc) wiring.Server {
	e := echo.New()
	e.Pre(early...)
	e.HTTPErrorHandler = func(err error, c echo.Context) { _ = c.String(http.StatusTeapot, err.Error()) }
	nethttp.MountEcho(e, s.Auth)
	api := e.Group("", echo.WrapMiddleware(nethttp.Middleware(s.Auth)))
	api.Any("/me", echo.WrapHandler(s))
	api.GET("/admin", echo.WrapHandler(s), echo.WrapMiddleware(nethttp.RequireScopes(s.Auth, "admin")))
	api.GET("/fails", func(echo.Context) error { return errors.New("the handler's error") })
	return wiring.ServeHTTP(e)
}

func TestEcho4WithAProtectedGroup(t *testing.T) {
	checkProtectedGroup(wiring.NewSite(t, core.Config{}, func(s *wiring.Site) wiring.Server { return echo4App(s) }))
}

func TestEcho4RewritesBeforeRouting(t *testing.T) {
	s := wiring.NewSite(t, core.Config{}, func(s *wiring.Site) wiring.Server {
		return echo4App(s, echomiddleware.Rewrite(map[string]string{"^/old/*": "/$1"}),
			echo.WrapMiddleware(optional(s.Auth)), echomiddleware.RemoveTrailingSlash())
	})
	checkRewrites(s)
}

func TestEcho4LetsNoStrangerRegisterPastHiddenScopes(t *testing.T) {
	build := func(wire func(s *wiring.Site, e *echo.Echo, first, scoped echo.MiddlewareFunc) http.Handler) func(*wiring.Site) wiring.Server {
		return func(s *wiring.Site) wiring.Server {
			return wiring.ServeHTTP(wire(s, echo.New(), echo.WrapMiddleware(nethttp.Middleware(s.Auth)), echo.WrapMiddleware(nethttp.RequireScopes(s.Auth, "admin"))))
		}
	}
	wiring.EachSite(t, map[string]func(*wiring.Site) wiring.Server{
		"in a group": build(func(s *wiring.Site, e *echo.Echo, first, scoped echo.MiddlewareFunc) http.Handler {
			e.Pre(first)
			nethttp.MountEcho(e.Group("", scoped), s.Auth)
			return e
		}),
		"behind a logger": build(func(s *wiring.Site, e *echo.Echo, _, scoped echo.MiddlewareFunc) http.Handler {
			nethttp.MountEcho(e.Group("", scoped), s.Auth)
			return nethttp.Middleware(s.Auth)(opaque(e))
		}),
		"through a ServeMux": build(func(s *wiring.Site, e *echo.Echo, first, scoped echo.MiddlewareFunc) http.Handler {
			e.Use(first, scoped)
			e.Any("/auth/*", echo.WrapHandler(mounted(s)))
			return e
		}),
		"wrapped, through a ServeMux": build(func(s *wiring.Site, e *echo.Echo, _, scoped echo.MiddlewareFunc) http.Handler {
			e.Any("/auth/*", echo.WrapHandler(mounted(s)), scoped)
			return nethttp.Middleware(s.Auth)(e)
		}),
	}, checkClosedRegistration)
}

func Example_echo4() {
	auth := exampleAuth()
	defer auth.Close()

	e := echo.New()
	nethttp.MountEcho(e, auth)
	api := e.Group("", echo.WrapMiddleware(nethttp.Middleware(auth)))
	me := func(c echo.Context) error {
		return c.String(200, nethttp.Identity(c.Request()).Subject)
	}
	api.GET("/me", me)
	api.GET("/admin", me, echo.WrapMiddleware(nethttp.RequireScopes(auth, "admin")))

	call(auth, e, "/me", "/admin")
	// Output:
	// /me 200
	// /admin 403
}
