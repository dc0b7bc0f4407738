package wiringtest

import (
	"fmt"
	"io"
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"
	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	"github.com/gofiber/fiber/v2"
	fiberrecover "github.com/gofiber/fiber/v2/middleware/recover"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp"
	"github.com/otjwt/otjwt/ginotp"
	"github.com/otjwt/otjwt/nethttp"
)

const maxDepth = 2

func (w *wiring) httpHandler() http.Handler {
	return http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { w.ran("a handler", nethttp.Identity(r), "") })
}

// httpMiddleware returns one of otjwt's, or one of the application's.
func (w *wiring) httpMiddleware() func(http.Handler) http.Handler {
	if w.oneIn(3) {
		meddling := pick(w, "none", "clone", "clean", "drop the token")
		w.steps = append(w.steps, "  own middleware: "+meddling)
		return func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
				w.ran("a middleware", nethttp.Identity(r), "")
				switch {
				case meddling == "clone" && r.Header.Get("Authorization") != "":
					r, w.attempt.cloned = r.Clone(r.Context()), true
				case meddling == "clean":
					r.URL.Path, r.URL.RawPath = path.Clean("/"+r.URL.Path), ""
				case meddling == "drop the token" && nethttp.Identity(r) != nil && !w.attempt.cloned && !strings.Contains(r.URL.Path, "/auth/"):
					// A clone is known by its token, and an endpoint needs it.
					r.Header.Del("Authorization")
				}
				next.ServeHTTP(rw, r)
			})
		}
	}
	policy, skip := w.policy()
	options := nethttp.Options{Policy: policy, Skip: func(*http.Request) bool { return skip() }}
	if w.oneIn(3) {
		options.OnError = func(http.ResponseWriter, *http.Request, *core.Error) { w.mayPanic("OnError") }
	}
	return nethttp.MiddlewareWith(w.auth, options)
}

func (w *wiring) wrapped(h http.Handler) http.Handler {
	for range w.IntN(3) {
		h = w.httpMiddleware()(h)
	}
	return h
}

func generateMux(w *wiring) server {
	if w.oneIn(3) {
		w.step("Mount on another listener", func() { nethttp.Mount(http.NewServeMux(), w.auth) })
	}
	if w.oneIn(6) {
		return serveHTTP(w.wrapped(w.httpHandler()))
	}
	return serveHTTP(w.mux("", 0))
}

func (w *wiring) mux(parent string, depth int) http.Handler {
	mux := http.NewServeMux()
	handler := w.wrapped(mux)
	for range 1 + w.IntN(5) {
		switch choice := w.IntN(5); {
		case choice == 0:
			w.step("Mount at "+parent, func() { nethttp.Mount(mux, w.auth) })
		case choice == 1 && depth < maxDepth:
			own, whole := w.prefix(parent, "/acme")
			w.step("sub-mux "+whole, func() { mux.Handle(own+"/", http.StripPrefix(own, w.mux(whole, depth+1))) })
		default:
			pattern := pick(w, "", "", "GET ", "POST ", "DELETE ") + pick(w, "/", "/me", "/admin/", "/{a}/{b}", "/auth/{rest...}", "/auth/login", "/auth/register")
			w.step("route "+pattern+" at "+parent, func() { mux.Handle(pattern, w.wrapped(w.httpHandler())) })
		}
	}
	return handler
}

func generateChi(w *wiring) server {
	r := chi.NewRouter()
	if w.oneIn(3) {
		w.step("chi's own path middleware", func() { r.Use(pick(w, middleware.CleanPath, middleware.StripSlashes)) })
	}
	w.chi(r, "", 0)
	return serveHTTP(w.wrapped(r))
}

func (w *wiring) chi(r chi.Router, parent string, depth int) {
	for range w.IntN(3) {
		w.step("Use at "+parent, func() { r.Use(w.httpMiddleware()) })
	}
	for range 1 + w.IntN(5) {
		switch choice := w.IntN(8); {
		case choice < 2:
			w.step("Mount at "+parent, func() { nethttp.Mount(r, w.auth) })
		case choice == 2 && depth < maxDepth:
			w.step("group at "+parent, func() { r.Group(func(r chi.Router) { w.chi(r, parent, depth+1) }) })
		case choice == 3 && depth < maxDepth:
			own, whole := w.prefix(parent, "/{tenant}")
			w.step("sub-router "+whole, func() { r.Route(own, func(r chi.Router) { w.chi(r, whole, depth+1) }) })
		case choice == 4:
			w.step("NotFound at "+parent, func() { r.NotFound(w.httpHandler().ServeHTTP) })
		default:
			method, pattern := pick(w, methods...), pick(w, "/*", "/me", "/admin/*", "/{a}/{b}", "/auth/*", "/auth/login", "/auth/register")
			w.step("route "+method+" "+pattern+" at "+parent, func() { r.Method(method, pattern, w.wrapped(w.httpHandler())) })
		}
	}
}

func generateGin(w *wiring) server {
	r := gin.New()
	r.UseRawPath, r.RemoveExtraSlash, r.HandleMethodNotAllowed, r.RedirectFixedPath = w.oneIn(3), w.oneIn(3), w.oneIn(3), w.oneIn(3)
	if w.oneIn(2) {
		w.step("recovery that does not abort", func() { r.Use(gin.CustomRecoveryWithWriter(io.Discard, func(*gin.Context, any) {})) })
	}
	w.gin(&r.RouterGroup, "", 0)
	if w.oneIn(2) {
		w.step("NoRoute and NoMethod", func() { r.NoRoute(w.ginChain()...); r.NoMethod(w.ginChain()...) })
	}
	return serveHTTP(r)
}

func (w *wiring) ginMiddleware() gin.HandlerFunc {
	if w.oneIn(3) {
		w.steps = append(w.steps, "  own middleware")
		return func(c *gin.Context) { w.ran("a middleware", ginotp.Identity(c), "") }
	}
	policy, skip := w.policy()
	options := ginotp.Options{Policy: policy, Skip: func(*gin.Context) bool { return skip() }}
	if w.oneIn(3) {
		options.OnError = func(c *gin.Context, _ *core.Error) { w.mayPanic("OnError"); c.Next() }
	}
	return ginotp.MiddlewareWith(w.auth, options)
}

func (w *wiring) ginChain() (chain []gin.HandlerFunc) {
	for range w.IntN(3) {
		chain = append(chain, w.ginMiddleware())
	}
	return append(chain, func(c *gin.Context) { w.ran("a handler", ginotp.Identity(c), "") })
}

func (w *wiring) gin(r *gin.RouterGroup, parent string, depth int) {
	for range 2 + w.IntN(6) {
		switch choice := w.IntN(7); {
		case choice == 0:
			w.step("Mount at "+parent, func() { ginotp.Mount(r, w.auth) })
		case choice < 3:
			w.step("Use at "+parent, func() { r.Use(w.ginMiddleware()) })
		case choice == 3 && depth < maxDepth:
			own, whole := w.prefix(parent, "/:tenant")
			w.step("group "+whole, func() { w.gin(r.Group(own), whole, depth+1) })
		default:
			method, pattern := pick(w, methods...), pick(w, "/*all", "/me", "/admin/*rest", "/:tenant/:b", "/auth/:what", "/auth/login")
			w.step("route "+method+" "+pattern+" at "+parent, func() { r.Handle(method, pattern, w.ginChain()...) })
		}
	}
}

func generateFiber(serve func(*fiber.App) server) func(*wiring) server {
	return func(w *wiring) server {
		cfg := fiber.Config{CaseSensitive: w.oneIn(3), StrictRouting: w.oneIn(3), UnescapePath: w.oneIn(3), Immutable: w.oneIn(3)}
		w.steps = append(w.steps, fmt.Sprint("case, strict, unescape: ", cfg.CaseSensitive, cfg.StrictRouting, cfg.UnescapePath))
		app := fiber.New(cfg)
		app.Use(fiberrecover.New())
		w.fiber(app, "", 0)
		return serve(app)
	}
}

func (w *wiring) fiberMiddleware() fiber.Handler {
	if w.oneIn(3) {
		meddling := pick(w, "none", "RequestURI", "RequestURI", "new context")
		w.steps = append(w.steps, "  own middleware: "+meddling)
		return func(c *fiber.Ctx) error {
			w.ran("a middleware", fiberotp.Identity(c), c.Path())
			switch meddling {
			case "RequestURI":
				c.Request().RequestURI()
			case "new context":
				c.SetUserContext(c.Context())
			}
			return c.Next()
		}
	}
	policy, skip := w.policy()
	options := fiberotp.Options{Policy: policy, Skip: func(*fiber.Ctx) bool { return skip() }}
	if w.oneIn(3) {
		options.OnError = func(_ *fiber.Ctx, refusal *core.Error) error { w.mayPanic("OnError"); return refusal }
	}
	return fiberotp.MiddlewareWith(w.auth, options)
}

func (w *wiring) fiber(r fiber.Router, parent string, depth int) {
	for range 2 + w.IntN(6) {
		switch choice := w.IntN(8); {
		case choice == 0:
			w.step("Mount at "+parent, func() { fiberotp.Mount(r, w.auth) })
		case choice < 3:
			pattern := pick(w, "/", "/", "/", "/admin", "/auth", "/*")
			w.step("Use "+pattern+" at "+parent, func() { r.Use(pattern, w.fiberMiddleware()) })
		case choice == 3 && depth < maxDepth:
			own, whole := w.prefix(parent, "/:tenant")
			w.step("group "+whole, func() { w.fiber(r.Group(own), whole, depth+1) })
		case choice == 4 && depth < maxDepth:
			own, whole := w.prefix(parent, "/acme")
			if slices.Index(w.prefixes, whole) < len(w.prefixes)-1 {
				continue // Fiber crashes at start if nested apps share a prefix
			}
			w.step("sub-app "+whole, func() {
				sub := fiber.New()
				w.fiber(sub, whole, depth+1)
				r.Mount(own, sub)
			})
		default:
			method, pattern := pick(w, methods...), pick(w, "/*", "/me", "/admin/*", "/:bucket/:name", "/auth/:what?", "/auth/login", "/auth/keys")
			w.step("route "+method+" "+pattern+" at "+parent, func() {
				var chain []fiber.Handler
				for range w.IntN(3) {
					chain = append(chain, w.fiberMiddleware())
				}
				r.Add(method, pattern, append(chain, func(c *fiber.Ctx) error {
					w.ran("a handler", fiberotp.Identity(c), strings.Clone(c.Path()))
					return nil
				})...)
			})
		}
	}
}
