package adaptertest

import (
	"net"
	"net/http"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/gofiber/fiber/v2"
	"github.com/gofiber/fiber/v2/middleware/cors"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp"
	"github.com/otjwt/otjwt/ginotp"
	"github.com/otjwt/otjwt/nethttp"
)

// The code in this file is quoted in docs/, and a test keeps the two the same.

func allowPage(h http.Header, r *http.Request) {
	h.Add("Vary", "Origin")
	if r.Header.Get("Origin") == "https://app.example.com" {
		h.Set("Access-Control-Allow-Origin", "https://app.example.com")
		h.Set("Access-Control-Allow-Credentials", "true")
		h.Set("Access-Control-Allow-Headers", "Authorization, Content-Type")
		h.Set("Access-Control-Allow-Methods", "GET, POST, PUT, PATCH, DELETE")
		h.Set("Access-Control-Max-Age", "7200")
	}
}

var corsRecipes = map[string]Server{
	"nethttp": func(t *testing.T, l net.Listener, a *App) {
		auth, mux := a.Auth, http.NewServeMux()
		nethttp.Mount(mux, auth)
		mux.HandleFunc("PUT /api/x", func(http.ResponseWriter, *http.Request) { a.handled.Add(1) })
		protected := nethttp.Middleware(auth)(mux)
		handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			allowPage(w.Header(), r)
			protected.ServeHTTP(w, r)
		})
		serveHTTP(t, l, handler)
	},
	"gin": func(t *testing.T, l net.Listener, a *App) {
		auth, r := a.Auth, gin.New()
		r.Use(func(c *gin.Context) { allowPage(c.Writer.Header(), c.Request) })
		ginotp.Mount(r, auth)
		r.Use(ginotp.Middleware(auth))
		r.PUT("/api/x", func(*gin.Context) { a.handled.Add(1) })
		serveHTTP(t, l, r)
	},
	"fiber": func(t *testing.T, l net.Listener, a *App) {
		auth, app := a.Auth, fiber.New(fiber.Config{DisableStartupMessage: true})
		app.Use(cors.New(cors.Config{AllowOrigins: "https://app.example.com", AllowCredentials: true, MaxAge: 7200}))
		fiberotp.Mount(app, auth)
		app.Use(fiberotp.Middleware(auth))
		app.Put("/api/x", a.fiberPlain)
		serveFiber(t, l, app)
	},
}

var migrationRecipes = map[string]Server{
	"nethttp": func(t *testing.T, l net.Listener, a *App) {
		auth := a.Auth
		api := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { a.handled.Add(1) })
		bearerMiddleware := func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if !ValidBearer(r.Header.Get("Authorization")) {
					w.WriteHeader(http.StatusUnauthorized)
					return
				}
				next.ServeHTTP(w, r)
			})
		}
		old := bearerMiddleware(api)
		optional := nethttp.MiddlewareWith(auth, nethttp.Options{Policy: core.Policy{Optional: true}})
		handler := optional(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if nethttp.Identity(r) == nil {
				old.ServeHTTP(w, r)
			} else {
				api.ServeHTTP(w, r)
			}
		}))
		serveHTTP(t, l, handler)
	},
	"gin": func(t *testing.T, l net.Listener, a *App) {
		auth, r := a.Auth, gin.New()
		bearerMiddleware := func(c *gin.Context) {
			if !ValidBearer(c.GetHeader("Authorization")) {
				c.AbortWithStatus(http.StatusUnauthorized)
			}
		}
		r.Use(ginotp.MiddlewareWith(auth, ginotp.Options{Policy: core.Policy{Optional: true}}))
		r.Use(func(c *gin.Context) {
			if ginotp.Identity(c) == nil {
				bearerMiddleware(c)
			}
		})
		r.GET("/api/x", func(*gin.Context) { a.handled.Add(1) })
		serveHTTP(t, l, r)
	},
	"fiber": func(t *testing.T, l net.Listener, a *App) {
		auth, app := a.Auth, fiber.New(fiber.Config{DisableStartupMessage: true})
		bearerMiddleware := func(c *fiber.Ctx) error {
			if !ValidBearer(c.Get("Authorization")) {
				return fiber.ErrUnauthorized
			}
			return c.Next()
		}
		app.Use(fiberotp.MiddlewareWith(auth, fiberotp.Options{Policy: core.Policy{Optional: true}}))
		app.Use(func(c *fiber.Ctx) error {
			if fiberotp.Identity(c) == nil {
				return bearerMiddleware(c)
			}
			return c.Next()
		})
		app.Get("/api/x", a.fiberPlain)
		serveFiber(t, l, app)
	},
}
