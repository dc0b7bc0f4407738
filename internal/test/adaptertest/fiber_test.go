package adaptertest

import (
	"io"
	"net"
	"net/http"
	"testing"

	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp"
)

func fiberWith(name string, cfg fiber.Config) Framework {
	cfg.DisableStartupMessage = true
	serve := func(cfg fiber.Config, wire func(*App, *fiber.App)) Server {
		return func(t *testing.T, l net.Listener, a *App) {
			f := fiber.New(cfg)
			wire(a, f)
			serveFiber(t, l, f)
		}
	}
	catchAll := func(how func(*fiber.App, *core.Auth)) func(bool) Server {
		return func(mount bool) Server {
			return serve(cfg, func(a *App, f *fiber.App) {
				f.Use(fiberotp.Middleware(a.Auth))
				if mount {
					how(f, a.Auth)
				}
				f.Use(a.fiberPlain)
			})
		}
	}
	unnormalized := cfg
	unnormalized.DisableHeaderNormalizing = true
	return Framework{
		Name: name,
		App:  serve(cfg, (*App).fiber),
		CatchAll: map[string]func(bool) Server{
			"/group": catchAll(func(f *fiber.App, auth *core.Auth) { fiberotp.Mount(f.Group("/group"), auth) }),
			"/a/b": catchAll(func(f *fiber.App, auth *core.Auth) {
				outer, inner := fiber.New(), fiber.New()
				fiberotp.Mount(inner, auth)
				outer.Mount("/b", inner)
				f.Mount("/a", outer)
			}),
		},
		Scoped: serve(cfg, func(a *App, f *fiber.App) {
			fiberotp.Mount(f.Use(fiberotp.Middleware(a.Auth), fiberotp.RequireScopes(a.Auth, "admin")), a.Auth)
		}),
		CORS:      corsRecipes["fiber"],
		Migration: migrationRecipes["fiber"],
		Fiber:     &Fiber{Streams: cfg.StreamRequestBody, Unnormalized: serve(unnormalized, (*App).fiber)},
	}
}

func serveFiber(t *testing.T, l net.Listener, f *fiber.App) {
	go func() { _ = f.Listener(l) }()
	t.Cleanup(func() { _ = l.Close() })
}

func (a *App) fiberPlain(c *fiber.Ctx) error {
	custom, _ := fiberotp.Claims[Claims](c)
	var body []byte
	if c.App().Config().StreamRequestBody && c.Request().Header.ContentLength() > 0 {
		body, _ = io.ReadAll(c.Context().RequestBodyStream())
	} else {
		body = c.BodyRaw()
	}
	return c.Send(a.Handle(c.UserContext(), fiberotp.Identity(c), custom, body))
}

func fiberUpload(c *fiber.Ctx) error {
	header, err := c.FormFile("file")
	if err != nil {
		return err
	}
	file, err := header.Open()
	if err != nil {
		return err
	}
	return c.SendStream(file)
}

func (a *App) fiber(f *fiber.App) {
	protect := func(h fiber.Handler, guards ...Guard) (chain []fiber.Handler) {
		for _, g := range guards {
			options := fiberotp.Options{Policy: g.Policy}
			if g.SkipBearer {
				options.Skip = func(c *fiber.Ctx) bool { return IsBearer(c.Get("Authorization")) }
			}
			if g.Custom {
				options.OnError = func(c *fiber.Ctx, e *core.Error) error { return c.SendString("custom " + string(e.Code)) }
			}
			switch {
			case g.Plain():
				chain = append(chain, fiberotp.Middleware(a.Auth))
			case g.OnlyScopes():
				chain = append(chain, fiberotp.RequireScopes(a.Auth, g.Policy.Scopes...))
			default:
				chain = append(chain, fiberotp.MiddlewareWith(a.Auth, options))
			}
		}
		return append(chain, h)
	}
	fiberotp.Mount(f, a.Auth)
	for prefix, guards := range Guarded {
		f.All(prefix+"*", protect(a.fiberPlain, guards...)...)
	}
	sub := fiber.New()
	sub.Use(fiberotp.Middleware(a.Auth)).All("/x", a.fiberPlain)
	f.Mount("/nested", sub)
	f.Post("/upload", protect(fiberUpload, Guard{})...)
	f.Get("/events", protect(func(c *fiber.Ctx) error {
		c.Context().SetBodyStreamWriter(a.StreamEvents(fiberotp.Identity(c)))
		return nil
	}, URLToken)...)
	f.Get("/socket", protect(func(c *fiber.Ctx) error {
		c.Status(http.StatusSwitchingProtocols).Context().Hijack(UpgradeSocket(fiberotp.Identity(c), c.Get("Sec-WebSocket-Key"), c.Set))
		return nil
	}, URLToken)...)
	f.All("/moved", protect(func(c *fiber.Ctx) error { return c.Redirect("/api/new", http.StatusTemporaryRedirect) }, Guard{})...)
	f.Post("/issue", func(c *fiber.Ctx) error {
		grant, _ := fiberotp.IssueWithCookie(c, a.Auth, BrowserLogin)
		return c.JSON(grant)
	})
}

func TestUsedRenewalTokenReachesNoWildcardRoute(t *testing.T) {
	s := start(t, func(t *testing.T, l net.Listener, a *App) {
		f := fiber.New(fiber.Config{DisableStartupMessage: true})
		fiberotp.Mount(f, a.Auth)
		f.All("/*", fiberotp.Middleware(a.Auth), func(*fiber.Ctx) error { return nil })
		serveFiber(t, l, f)
	}, core.Config{})
	token := s.signer().Sign(post, "/auth/renew", "")
	s.expect(s.send(post, "/auth/renew", "", token), passed)
	s.expect(s.send(post, "/auth/%72enew", "", token), core.CodeTokenReplayed)
}
