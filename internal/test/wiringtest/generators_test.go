package wiringtest

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	"github.com/gofiber/fiber/v2"
	fiberrecover "github.com/gofiber/fiber/v2/middleware/recover"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp"
	"github.com/otjwt/otjwt/ginotp"
	"github.com/otjwt/otjwt/internal/test/wiring"
	"github.com/otjwt/otjwt/nethttp"
)

func TestNoHandlerRunsWithoutItsToken(t *testing.T) {
	wiring.Generate(t, map[string]func(*wiring.Wiring) wiring.Server{
		"ServeMux": generateMux, "chi": generateChi, "gin": generateGin, "echo v4": generateEcho4, "echo v5": generateEcho5,
		"fiber": generateFiber(ownServer), "fiber under net/http": generateFiber(underNetHTTP),
	})
}

func generateMux(w *wiring.Wiring) wiring.Server {
	if w.OneIn(3) {
		w.Step("Mount on another listener", func() { nethttp.Mount(http.NewServeMux(), w.Auth) })
	}
	if w.OneIn(6) {
		return wiring.ServeHTTP(w.Wrapped(w.HTTPHandler()))
	}
	return wiring.ServeHTTP(wireMux(w, "", 0))
}

func wireMux(w *wiring.Wiring, parent string, depth int) http.Handler {
	mux := http.NewServeMux()
	handler := w.Wrapped(mux)
	for range 1 + w.IntN(5) {
		switch choice := w.IntN(5); {
		case choice == 0:
			w.Step("Mount at "+parent, func() { nethttp.Mount(mux, w.Auth) })
		case choice == 1 && depth < wiring.MaxDepth:
			own, whole := w.Prefix(parent, "/acme")
			w.Step("sub-mux "+whole, func() { mux.Handle(own+"/", http.StripPrefix(own, wireMux(w, whole, depth+1))) })
		default:
			pattern := wiring.Pick(w, "", "", "GET ", "POST ", "DELETE ") + wiring.Pick(w, "/", "/me", "/admin/", "/{a}/{b}", "/auth/{rest...}", "/auth/login", "/auth/register")
			w.Step("route "+pattern+" at "+parent, func() { mux.Handle(pattern, w.Wrapped(w.HTTPHandler())) })
		}
	}
	return handler
}

func generateChi(w *wiring.Wiring) wiring.Server {
	r := chi.NewRouter()
	if w.OneIn(3) {
		w.Step("chi's own path middleware", func() { r.Use(wiring.Pick(w, middleware.CleanPath, middleware.StripSlashes)) })
	}
	wireChi(w, r, "", 0)
	return wiring.ServeHTTP(w.Wrapped(r))
}

func wireChi(w *wiring.Wiring, r chi.Router, parent string, depth int) {
	for range w.IntN(3) {
		w.Step("Use at "+parent, func() { r.Use(w.HTTPMiddleware()) })
	}
	for range 1 + w.IntN(5) {
		switch choice := w.IntN(8); {
		case choice < 2:
			w.Step("Mount at "+parent, func() { nethttp.Mount(r, w.Auth) })
		case choice == 2 && depth < wiring.MaxDepth:
			w.Step("group at "+parent, func() { r.Group(func(r chi.Router) { wireChi(w, r, parent, depth+1) }) })
		case choice == 3 && depth < wiring.MaxDepth:
			own, whole := w.Prefix(parent, "/{tenant}")
			w.Step("sub-router "+whole, func() { r.Route(own, func(r chi.Router) { wireChi(w, r, whole, depth+1) }) })
		case choice == 4:
			w.Step("NotFound at "+parent, func() { r.NotFound(w.HTTPHandler().ServeHTTP) })
		default:
			method, pattern := wiring.Pick(w, wiring.Methods...), wiring.Pick(w, "/*", "/me", "/admin/*", "/{a}/{b}", "/auth/*", "/auth/login", "/auth/register")
			w.Step("route "+method+" "+pattern+" at "+parent, func() { r.Method(method, pattern, w.Wrapped(w.HTTPHandler())) })
		}
	}
}

func generateGin(w *wiring.Wiring) wiring.Server {
	r := gin.New()
	r.UseRawPath, r.RemoveExtraSlash, r.HandleMethodNotAllowed, r.RedirectFixedPath = w.OneIn(3), w.OneIn(3), w.OneIn(3), w.OneIn(3)
	if w.OneIn(2) {
		w.Step("recovery that does not abort", func() { r.Use(gin.CustomRecoveryWithWriter(io.Discard, func(*gin.Context, any) {})) })
	}
	wireGin(w, &r.RouterGroup, "", 0)
	if w.OneIn(2) {
		w.Step("NoRoute and NoMethod", func() { r.NoRoute(ginChain(w)...); r.NoMethod(ginChain(w)...) })
	}
	return wiring.ServeHTTP(r)
}

func ginMiddleware(w *wiring.Wiring) gin.HandlerFunc {
	if w.OneIn(3) {
		w.Note("  own middleware")
		return func(c *gin.Context) { w.Ran("a middleware", ginotp.Identity(c), "") }
	}
	policy, skip := w.Policy()
	options := ginotp.Options{Policy: policy, Skip: func(*gin.Context) bool { return skip() }}
	if w.OneIn(3) {
		options.OnError = func(c *gin.Context, _ *core.Error) { w.MayPanic("OnError"); c.Next() }
	}
	return ginotp.MiddlewareWith(w.Auth, options)
}

func ginChain(w *wiring.Wiring) (chain []gin.HandlerFunc) {
	for range w.IntN(3) {
		chain = append(chain, ginMiddleware(w))
	}
	return append(chain, func(c *gin.Context) { w.Ran("a handler", ginotp.Identity(c), "") })
}

func wireGin(w *wiring.Wiring, r *gin.RouterGroup, parent string, depth int) {
	for range 2 + w.IntN(6) {
		switch choice := w.IntN(7); {
		case choice == 0:
			w.Step("Mount at "+parent, func() { ginotp.Mount(r, w.Auth) })
		case choice < 3:
			w.Step("Use at "+parent, func() { r.Use(ginMiddleware(w)) })
		case choice == 3 && depth < wiring.MaxDepth:
			own, whole := w.Prefix(parent, "/:tenant")
			w.Step("group "+whole, func() { wireGin(w, r.Group(own), whole, depth+1) })
		default:
			method, pattern := wiring.Pick(w, wiring.Methods...), wiring.Pick(w, "/*all", "/me", "/admin/*rest", "/:tenant/:b", "/auth/:what", "/auth/login")
			w.Step("route "+method+" "+pattern+" at "+parent, func() { r.Handle(method, pattern, ginChain(w)...) })
		}
	}
}

func generateFiber(serve func(*fiber.App) wiring.Server) func(*wiring.Wiring) wiring.Server {
	return func(w *wiring.Wiring) wiring.Server {
		cfg := fiber.Config{CaseSensitive: w.OneIn(3), StrictRouting: w.OneIn(3), UnescapePath: w.OneIn(3), Immutable: w.OneIn(3)}
		w.Note(fmt.Sprint("case, strict, unescape: ", cfg.CaseSensitive, cfg.StrictRouting, cfg.UnescapePath))
		app := fiber.New(cfg)
		app.Use(fiberrecover.New())
		wireFiber(w, app, "", 0)
		return serve(app)
	}
}

func fiberMiddleware(w *wiring.Wiring) fiber.Handler {
	if w.OneIn(3) {
		meddling := wiring.Pick(w, "none", "RequestURI", "RequestURI", "new context")
		w.Note("  own middleware: " + meddling)
		return func(c *fiber.Ctx) error {
			w.Ran("a middleware", fiberotp.Identity(c), c.Path())
			switch meddling {
			case "RequestURI":
				c.Request().RequestURI()
			case "new context":
				c.SetUserContext(c.Context())
			}
			return c.Next()
		}
	}
	policy, skip := w.Policy()
	options := fiberotp.Options{Policy: policy, Skip: func(*fiber.Ctx) bool { return skip() }}
	if w.OneIn(3) {
		options.OnError = func(_ *fiber.Ctx, refusal *core.Error) error { w.MayPanic("OnError"); return refusal }
	}
	return fiberotp.MiddlewareWith(w.Auth, options)
}

func wireFiber(w *wiring.Wiring, r fiber.Router, parent string, depth int) {
	for range 2 + w.IntN(6) {
		switch choice := w.IntN(8); {
		case choice == 0:
			w.Step("Mount at "+parent, func() { fiberotp.Mount(r, w.Auth) })
		case choice < 3:
			pattern := wiring.Pick(w, "/", "/", "/", "/admin", "/auth", "/*")
			w.Step("Use "+pattern+" at "+parent, func() { r.Use(pattern, fiberMiddleware(w)) })
		case choice == 3 && depth < wiring.MaxDepth:
			own, whole := w.Prefix(parent, "/:tenant")
			w.Step("group "+whole, func() { wireFiber(w, r.Group(own), whole, depth+1) })
		case choice == 4 && depth < wiring.MaxDepth:
			own, whole := w.Prefix(parent, "/acme")
			if w.PrefixRepeats() {
				continue // Fiber crashes at start if nested apps share a prefix
			}
			w.Step("sub-app "+whole, func() {
				sub := fiber.New()
				wireFiber(w, sub, whole, depth+1)
				r.Mount(own, sub)
			})
		default:
			method, pattern := wiring.Pick(w, wiring.Methods...), wiring.Pick(w, "/*", "/me", "/admin/*", "/:bucket/:name", "/auth/:what?", "/auth/login", "/auth/keys")
			w.Step("route "+method+" "+pattern+" at "+parent, func() {
				var chain []fiber.Handler
				for range w.IntN(3) {
					chain = append(chain, fiberMiddleware(w))
				}
				r.Add(method, pattern, append(chain, func(c *fiber.Ctx) error {
					w.Ran("a handler", fiberotp.Identity(c), strings.Clone(c.Path()))
					return nil
				})...)
			})
		}
	}
}
