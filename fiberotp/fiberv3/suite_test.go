package fiberv3_test

import (
	"io"
	"net"
	"net/http"
	"testing"

	"github.com/gofiber/fiber/v3"
	"github.com/gofiber/fiber/v3/middleware/cors"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp/fiberv3"
	"github.com/otjwt/otjwt/internal/test/adaptertest"
)

func TestAdapterSuite(t *testing.T) {
	adaptertest.Run(t, fiberWith("fiber3", fiber.Config{}, fiber.New),
		fiberWith("fiber3-streaming-custom-ctx", fiber.Config{StreamRequestBody: true, ReadBufferSize: 128 << 10}, withCustomCtx))
}

type customCtx struct{ fiber.DefaultCtx }

func withCustomCtx(cfg ...fiber.Config) *fiber.App {
	return fiber.NewWithCustomCtx(func(app *fiber.App) fiber.CustomCtx { return &customCtx{*fiber.NewDefaultCtx(app)} }, cfg...)
}

func fiberWith(name string, cfg fiber.Config, newApp func(...fiber.Config) *fiber.App) adaptertest.Framework {
	serve := func(cfg fiber.Config, wire func(app, *fiber.App)) adaptertest.Server {
		return func(t *testing.T, l net.Listener, a *adaptertest.App) {
			f := newApp(cfg)
			wire(app{a}, f)
			go func() { _ = f.Listener(l, fiber.ListenConfig{DisableStartupMessage: true}) }()
			t.Cleanup(func() { _ = l.Close() })
		}
	}
	catchAll := func(how func(*fiber.App, *core.Auth)) func(bool) adaptertest.Server {
		return func(mount bool) adaptertest.Server {
			return serve(cfg, func(a app, f *fiber.App) {
				f.Use(fiberv3.Middleware(a.Auth))
				if mount {
					how(f, a.Auth)
				}
				f.Use(a.plain)
			})
		}
	}
	unnormalized := cfg
	unnormalized.DisableHeaderNormalizing = true
	return adaptertest.Framework{
		Name: name,
		App:  serve(cfg, app.whole),
		CatchAll: map[string]func(bool) adaptertest.Server{
			"/group": catchAll(func(f *fiber.App, auth *core.Auth) { fiberv3.Mount(f.Group("/group"), auth) }),
			"/a/b": catchAll(func(f *fiber.App, auth *core.Auth) {
				inner := fiber.New()
				fiberv3.Mount(inner, auth)
				outer := fiber.New()
				outer.Use("/b", inner)
				f.Use("/a", outer)
			}),
		},
		Scoped: serve(cfg, func(a app, f *fiber.App) {
			fiberv3.Mount(f.Use(fiberv3.Middleware(a.Auth), fiberv3.RequireScopes(a.Auth, "admin")), a.Auth)
		}),
		CORS: serve(cfg, func(a app, f *fiber.App) {
			f.Use(cors.New(cors.Config{AllowOrigins: []string{"https://app.example.com"}, AllowCredentials: true}))
			fiberv3.Mount(f, a.Auth)
			f.Put("/api/x", fiberv3.Middleware(a.Auth), a.plain)
		}),
		Migration: serve(cfg, func(a app, f *fiber.App) {
			f.Use(fiberv3.MiddlewareWith(a.Auth, fiberv3.Options{Policy: core.Policy{Optional: true}}), func(c fiber.Ctx) error {
				if fiberv3.Identity(c) == nil && !adaptertest.ValidBearer(c.Get("Authorization")) {
					return fiber.ErrUnauthorized
				}
				return c.Next()
			})
			f.Get("/api/x", a.plain)
		}),
		Fiber: &adaptertest.Fiber{Streams: cfg.StreamRequestBody, Unnormalized: serve(unnormalized, app.whole)},
	}
}

type app struct{ *adaptertest.App }

func (a app) middleware(g adaptertest.Guard) fiber.Handler {
	options := fiberv3.Options{Policy: g.Policy}
	if g.SkipBearer {
		options.Skip = func(c fiber.Ctx) bool { return adaptertest.IsBearer(c.Get("Authorization")) }
	}
	if g.Custom {
		options.OnError = func(c fiber.Ctx, e *core.Error) error { return c.SendString("custom " + string(e.Code)) }
	}
	switch {
	case g.Plain():
		return fiberv3.Middleware(a.Auth)
	case g.OnlyScopes():
		return fiberv3.RequireScopes(a.Auth, g.Policy.Scopes...)
	default:
		return fiberv3.MiddlewareWith(a.Auth, options)
	}
}

func (a app) plain(c fiber.Ctx) error {
	claims, _ := fiberv3.Claims[adaptertest.Claims](c)
	var body []byte
	if c.App().Config().StreamRequestBody && c.Request().Header.ContentLength() > 0 {
		body, _ = io.ReadAll(c.Request().BodyStream())
	} else {
		body = c.BodyRaw()
	}
	return c.Send(a.Handle(c.Context(), fiberv3.Identity(c), claims, body))
}

func upload(c fiber.Ctx) error {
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

func (a app) whole(f *fiber.App) {
	protect, urlToken := fiberv3.Middleware(a.Auth), a.middleware(adaptertest.URLToken)
	fiberv3.Mount(f, a.Auth)
	for prefix, guards := range adaptertest.Guarded {
		for _, g := range guards {
			f.All(prefix+"*", a.middleware(g))
		}
		f.All(prefix+"*", a.plain)
	}
	sub := fiber.New()
	sub.Use(protect).All("/x", a.plain)
	f.Use("/nested", sub)
	f.Post("/upload", protect, upload)
	f.Get("/events", urlToken, func(c fiber.Ctx) error { return c.SendStreamWriter(a.StreamEvents(fiberv3.Identity(c))) })
	f.Get("/socket", urlToken, func(c fiber.Ctx) {
		c.Status(http.StatusSwitchingProtocols).RequestCtx().Hijack(adaptertest.UpgradeSocket(fiberv3.Identity(c), c.Get("Sec-WebSocket-Key"), c.Set))
	})
	f.All("/moved", protect, func(c fiber.Ctx) error { return c.Redirect().Status(http.StatusTemporaryRedirect).To("/api/new") })
	f.Post("/issue", func(c fiber.Ctx) error {
		grant, _ := fiberv3.IssueWithCookie(c, a.Auth, adaptertest.BrowserLogin)
		return c.JSON(grant)
	})
}
