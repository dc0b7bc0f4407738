package fiberv3_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/gofiber/fiber/v3"
	"github.com/gofiber/fiber/v3/middleware/adaptor"
	"github.com/gofiber/fiber/v3/middleware/rewrite"
	"github.com/gofiber/fiber/v3/middleware/timeout"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp/fiberv3"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/wiring"
	"github.com/otjwt/otjwt/nethttp"
)

// These tests are about what Fiber v3 and its middleware do to a request.

// handler is the application's. It answers with the subject.
func handler(s *wiring.Site) fiber.Handler {
	return func(c fiber.Ctx) error {
		s.Ran++
		if id := fiberv3.Identity(c); id != nil {
			return c.SendString(id.Subject)
		}
		return nil
	}
}

func newSite(t *testing.T, cfg fiber.Config, wire func(*wiring.Site, *fiber.App)) *wiring.Site {
	return wiring.NewSite(t, core.Config{}, func(s *wiring.Site) wiring.Server {
		app := fiber.New(cfg)
		wire(s, app)
		return ownServer(app)
	})
}

// behind puts earlier before the middleware, in each way that an app is served.
func behind(cfg fiber.Config, earlier fiber.Handler) map[string]func(*wiring.Site) wiring.Server {
	build := func(mount bool, serve func(*fiber.App) wiring.Server) func(*wiring.Site) wiring.Server {
		return func(s *wiring.Site) wiring.Server {
			app := fiber.New(cfg)
			if mount {
				fiberv3.Mount(app, s.Auth)
			}
			app.Use(earlier, fiberv3.Middleware(s.Auth), handler(s))
			return serve(app)
		}
	}
	return map[string]func(*wiring.Site) wiring.Server{"mounted": build(true, ownServer), "not mounted": build(false, ownServer), "under net/http": build(true, underNetHTTP)}
}

func TestVerifiesThePathThatItRoutes(t *testing.T) {
	wiring.EachSite(t, behind(fiber.Config{}, func(c fiber.Ctx) error { c.Request().RequestURI(); return c.Next() }), func(s *wiring.Site) {
		// Fiber routes this below /admin, and fasthttp rewrites it to /me.
		s.Expect(s.Send("GET", "/admin/..%2Fme", "", s.Token("GET", "/me", "")), 401)
		rig.Equal(s, s.Ran, 0)
		s.ExpectCaller(s.Signed("GET", "/admin/..%2Fme", ""))
		// Fiber resolves this one too, so only Mount's copy knows what was sent.
		rig.Equal(s, s.Signed("GET", "/admin/../me", "").Status == 200, strings.HasSuffix(s.Name(), "/mounted"))
	})
}

func TestTokenIsForThePathAsSentNotAsNormalized(t *testing.T) {
	for _, cfg := range []fiber.Config{{}, {UnescapePath: true}} {
		wiring.EachSite(t, behind(cfg, fiber.Ctx.Next), func(s *wiring.Site) {
			for _, path := range []string{"/a/../me", "/./me", "/a/%2e%2e/me", "/caf%c3%a9/../me", "//../me"} {
				s.Expect(s.Send("GET", path, "", s.Token("GET", "/me", "")), 401)
				s.ExpectCaller(s.Signed("GET", path, ""))
			}
		})
	}
}

func TestRouteRewrittenByTheApplication(t *testing.T) {
	wiring.EachSite(t, behind(fiber.Config{}, rewrite.New(rewrite.Config{RuleList: []rewrite.Rule{{From: "/v1/*", To: "/$1"}}})), func(s *wiring.Site) {
		s.Expect(s.Send("GET", "/v1/me", "", s.Token("GET", "/me", "")), 401)
		s.ExpectCaller(s.Signed("GET", "/v1/me", ""))
	})
}

func TestNewPathOrMethodMeetsItsOwnMiddleware(t *testing.T) {
	for _, goOn := range []fiber.Handler{fiber.Ctx.Next, fiber.Ctx.RestartRouting} {
		s := newSite(t, fiber.Config{}, func(s *wiring.Site, app *fiber.App) {
			fiberv3.Mount(app, s.Auth)
			app.Use(fiberv3.Middleware(s.Auth))
			app.Post("/old", func(c fiber.Ctx) error {
				c.Path("/admin/x")
				c.Method("DELETE")
				return goOn(c)
			})
			app.Use("/admin", fiberv3.RequireScopes(s.Auth, "admin"))
			app.Delete("/admin/x", handler(s))
		})
		s.Expect(s.Send("POST", "/old", "", wiring.SignerFor(t, s.Auth, core.Login{Subject: "u2"}).Sign("POST", "/old", "")), 403)
		s.ExpectCaller(s.Signed("POST", "/old", "body"))
	}
}

func TestAutomaticHEADRouteIsProtected(t *testing.T) {
	s := newSite(t, fiber.Config{}, func(s *wiring.Site, app *fiber.App) {
		sub := fiber.New()
		sub.Use(fiberv3.Middleware(s.Auth)).Get("/x", handler(s))
		app.Use("/sub", sub)
		app.Get("/own", fiberv3.Middleware(s.Auth), handler(s))
		app.Use(fiberv3.Middleware(s.Auth)).Get("/used", handler(s))
	})
	for i, path := range []string{"/sub/x", "/own", "/used"} {
		s.Expect(s.Send("HEAD", path, "", ""), 401)
		s.Expect(s.Send("HEAD", path, "", s.Token("GET", path, "")), 401)
		s.Expect(s.Signed("HEAD", path, ""), 200)
		rig.Equal(t, s.Ran, i+1)
	}
}

func TestEveryKindOfHandlerSeesTheCaller(t *testing.T) {
	s := newSite(t, fiber.Config{}, func(s *wiring.Site, app *fiber.App) {
		app.Use(fiberv3.Middleware(s.Auth))
		app.Get("/nethttp", s)
		app.Get("/adaptor", adaptor.HTTPHandler(nethttp.RequireScopes(s.Auth, "admin")(s)))
		app.Get("/ctx", func(c fiber.Ctx) error { return c.SendString(core.IdentityFrom(c).Subject) })
		app.Get("/replaced", func(c fiber.Ctx) error { c.SetContext(context.Background()); return c.Next() }, handler(s))
		app.Get("/timeout", timeout.New(handler(s), timeout.Config{Timeout: time.Hour}))
	})
	for _, path := range []string{"/nethttp", "/adaptor", "/ctx", "/replaced", "/timeout"} {
		s.ExpectCaller(s.Signed("GET", path, ""))
		s.Expect(s.Send("GET", path, "", ""), 401)
	}
}

// Fiber runs the handlers of Use even for a request that fasthttp has refused to read.
func TestBodyOverTheLimitRunsNoHandlerWithoutAToken(t *testing.T) {
	s := newSite(t, fiber.Config{BodyLimit: 4}, func(s *wiring.Site, app *fiber.App) {
		app.Use(fiberv3.Middleware(s.Auth), handler(s))
		fiberv3.Mount(app, s.Auth)
	})
	for _, path := range []string{"/me", "/auth/login"} {
		s.Expect(s.Send("POST", path, "too long", ""), 413)
		s.Expect(s.Signed("POST", path, "too long"), 413)
	}
	rig.Equal(t, s.Ran, 0)
}

func TestOnErrorEndsTheRequest(t *testing.T) {
	for status, onError := range map[int]func(fiber.Ctx, *core.Error) error{
		401: func(_ fiber.Ctx, refusal *core.Error) error { return refusal },
		418: func(c fiber.Ctx, _ *core.Error) error { return c.Status(418).End() },
	} {
		s := newSite(t, fiber.Config{}, func(s *wiring.Site, app *fiber.App) {
			app.Use(fiberv3.MiddlewareWith(s.Auth, fiberv3.Options{OnError: onError}), handler(s))
		})
		got := s.Expect(s.Send("GET", "/me", "", s.Token("GET", "/other", "")), status)
		rig.Contains(t, got.Header.Get("WWW-Authenticate"), "invalid_token")
		rig.Lacks(t, got.Body, "Config.Origins")
		rig.Equal(t, s.Ran, 0)
	}
}

func TestFibersTrustedProxiesAreNotOurs(t *testing.T) {
	cfg := fiber.Config{TrustProxy: true, TrustProxyConfig: fiber.TrustProxyConfig{Loopback: true}, ProxyHeader: "X-Forwarded-For"}
	wiring.EachSite(t, behind(cfg, fiber.Ctx.Next), func(s *wiring.Site) {
		s.Expect(s.Send("GET", "/me", "", "", "X-Forwarded-For", "192.0.2.66"), 401)
		rig.Contains(s, s.Logged.String(), "addr=127.0.0.1")
	})
}

func TestEndpointsBesideOtherRoutes(t *testing.T) {
	for prefix, wire := range map[string]func(*wiring.Site, *fiber.App){
		"": func(s *wiring.Site, app *fiber.App) {
			fiberv3.Mount(app.Domain("example.com"), s.Auth)
			app.Use(fiberv3.Middleware(s.Auth))
		},
		"/acme": func(s *wiring.Site, app *fiber.App) {
			app.Use(fiberv3.Middleware(s.Auth), handler(s))
			app.Use("/acme/auth/reg", fiberv3.RequireScopes(s.Auth, "admin")) // Use takes whole segments
			fiberv3.Mount(app.Group("/:tenant"), s.Auth)
		},
		"/v1": func(s *wiring.Site, app *fiber.App) {
			app.Use(fiberv3.Middleware(s.Auth))
			app.Domain("example.com").Use(handler(s))
			fiberv3.Mount(app.Group("/v1"), s.Auth)
		},
	} {
		newSite(t, fiber.Config{}, wire).UseEndpoints(prefix)
	}
}

func TestEndpointOfAnotherDomainLeadsToNoHandler(t *testing.T) {
	s := newSite(t, fiber.Config{}, func(s *wiring.Site, app *fiber.App) {
		app.Use(fiberv3.RequireScopes(s.Auth, "admin"))
		fiberv3.Mount(app.Domain("other.example"), s.Auth)
		app.Use(handler(s))
	})
	s.Expect(s.Send("POST", "/auth/login", "{}", ""), 401)
	rig.Equal(t, s.Ran, 0)
}

func TestLaterScopesStillGuardRegistration(t *testing.T) {
	for _, install := range []func(*fiber.App, fiber.Handler){
		func(app *fiber.App, scoped fiber.Handler) { app.Use("/Auth", scoped) },
		func(app *fiber.App, scoped fiber.Handler) { app.Domain("example.com").Use(scoped) },
		func(app *fiber.App, scoped fiber.Handler) { app.Domain("example.com").RouteChain("/auth").All(scoped) },
		func(app *fiber.App, scoped fiber.Handler) {
			app.Use("/auth/register", func(c fiber.Ctx) error { return scoped(c) })
		},
	} {
		s := newSite(t, fiber.Config{}, func(s *wiring.Site, app *fiber.App) {
			app.Use(fiberv3.Middleware(s.Auth))
			install(app, fiberv3.RequireScopes(s.Auth, "admin"))
			fiberv3.Mount(app, s.Auth)
		})
		s.Expect(s.Send("POST", "/auth/register", wiring.Registration, ""), 401)
		s.Expect(s.Signed("POST", "/auth/register", wiring.Registration), 201)
		rig.Equal(t, s.Send("POST", "/auth/login", "{}", "").Code, core.CodeInvalidRequest)
	}
}

// An answer here would go round what the application has put on /auth.
func TestPathThatIsDecodedTwiceIsNoEndpoint(t *testing.T) {
	s := newSite(t, fiber.Config{UnescapePath: true}, func(s *wiring.Site, app *fiber.App) {
		app.Use("/auth", func(fiber.Ctx) error { return fiber.ErrTooManyRequests })
		fiberv3.Mount(app.Use(fiberv3.Middleware(s.Auth)), s.Auth)
	})
	s.Expect(s.Send("POST", "/%252e/auth/register", wiring.Registration, ""), 401)
}

type knownTenant struct{}

func (knownTenant) Name() string                           { return "known" }
func (knownTenant) Execute(param string, _ ...string) bool { return param == "acme" }

// The router keeps an unknown tenant from the group's middleware, and so from its endpoints.
func TestPathThatFailsAConstraintRegistersNobody(t *testing.T) {
	s := newSite(t, fiber.Config{}, func(s *wiring.Site, app *fiber.App) {
		app.RegisterCustomConstraint(knownTenant{})
		tenant := app.Group("/:tenant<known>", fiberv3.RequireScopes(s.Auth, "admin"))
		app.Use(fiberv3.Middleware(s.Auth))
		fiberv3.Mount(tenant, s.Auth)
	})
	s.Expect(s.Send("POST", "/acme/auth/register", wiring.Registration, ""), 401)
	s.Expect(s.Send("POST", "/other/auth/register", wiring.Registration, ""), 401)
	s.Expect(s.Signed("POST", "/acme/auth/register", wiring.Registration), 201)
}

func TestNoIdentityIsInherited(t *testing.T) {
	heir := func(inherit func(fiber.Ctx, context.Context)) wiring.Heir {
		return func(s *wiring.Site, parent context.Context, policy core.Policy) wiring.Server {
			app := fiber.New()
			app.Use(func(c fiber.Ctx) error { inherit(c, parent); return c.Next() }, fiberv3.MiddlewareWith(s.Auth, fiberv3.Options{Policy: policy}))
			fiberv3.Mount(app, s.Auth)
			app.Use(handler(s))
			return ownServer(app)
		}
	}
	wiring.InheritsNothing(t, map[string]wiring.Heir{
		"context": heir(fiber.Ctx.SetContext),
		"values": heir(func(c fiber.Ctx, parent context.Context) {
			adaptor.CopyContextToFiberContext(parent, c.RequestCtx()) //nolint:staticcheck // deprecated, but HTTPMiddleware calls it
		}),
	})
}

// Without its last empty line, a chunked body has the next request for its trailer.
func TestBadTrailerPutsNoQueryInTheLog(t *testing.T) {
	s := newSite(t, fiber.Config{StreamRequestBody: true}, func(s *wiring.Site, app *fiber.App) { fiberv3.Mount(app, s.Auth) })
	s.Expect(s.Serve("POST /auth/login HTTP/1.1\r\nHost: example.com\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n{}\r\n0\r\n"+
		"GET /feed?key=hush HTTP/1.1\r\nHost: example.com\r\n\r\n"), 400)
	rig.Contains(t, s.Logged.String(), "malformed")
	rig.Lacks(t, s.Logged.String(), "hush")
}

func TestRouteThatFitsAnEndpointsPathGetsItsRequests(t *testing.T) {
	s := newSite(t, fiber.Config{}, func(s *wiring.Site, app *fiber.App) {
		app.Delete("/:bucket/:name", fiberv3.Middleware(s.Auth), handler(s))
		fiberv3.Mount(app, s.Auth)
	})
	s.Expect(s.Send("DELETE", "/auth/login", "", ""), 405)
	rig.Equal(t, s.Ran, 0)
	s.ExpectCaller(s.Signed("DELETE", "/auth/login", ""))
}

func TestPreforkWithStateInMemoryIsLogged(t *testing.T) {
	for _, forked := range []int{0, 1} {
		t.Setenv("FASTHTTP_PREFORK_CHILD", fmt.Sprint(forked))
		for _, wire := range []func(*wiring.Site, *fiber.App){
			func(s *wiring.Site, app *fiber.App) { fiberv3.Mount(app, s.Auth) },
			func(s *wiring.Site, app *fiber.App) { app.Use(fiberv3.Middleware(s.Auth), fiberv3.Middleware(s.Auth)) },
		} {
			rig.Equal(t, strings.Count(newSite(t, fiber.Config{}, wire).Logged.String(), "turn Prefork off"), forked)
		}
	}
}

func TestMissingAuthFailsAtSetUp(t *testing.T) {
	for _, setUp := range []func(){func() { fiberv3.Middleware(nil) }, func() { fiberv3.Mount(fiber.New(), nil) }} {
		func() {
			defer func() { rig.Contains(t, recover(), "core.New") }()
			setUp()
		}()
	}
}
