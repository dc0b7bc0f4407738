package adaptertest

import (
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/gofiber/fiber/v2"
	"github.com/gofiber/fiber/v2/middleware/cors"
	"github.com/golang-jwt/jwt/v5"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp"
	"github.com/otjwt/otjwt/ginotp"
	"github.com/otjwt/otjwt/internal/test/rig"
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

var corsRecipes = []framework{
	{"nethttp", func(t *testing.T, l net.Listener, a *app) {
		auth, mux := a.auth, http.NewServeMux()
		nethttp.Mount(mux, auth)
		mux.HandleFunc("PUT /api/x", func(http.ResponseWriter, *http.Request) { a.handled.Add(1) })
		protected := nethttp.Middleware(auth)(mux)
		handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			allowPage(w.Header(), r)
			protected.ServeHTTP(w, r)
		})
		serveHTTP(t, l, handler)
	}},
	{"gin", func(t *testing.T, l net.Listener, a *app) {
		auth, r := a.auth, gin.New()
		r.Use(func(c *gin.Context) { allowPage(c.Writer.Header(), c.Request) })
		ginotp.Mount(r, auth)
		r.Use(ginotp.Middleware(auth))
		r.PUT("/api/x", func(*gin.Context) { a.handled.Add(1) })
		serveHTTP(t, l, r)
	}},
	{"fiber", func(t *testing.T, l net.Listener, a *app) {
		auth, app := a.auth, fiber.New(fiber.Config{DisableStartupMessage: true})
		app.Use(cors.New(cors.Config{AllowOrigins: "https://app.example.com", AllowCredentials: true, MaxAge: 7200}))
		fiberotp.Mount(app, auth)
		app.Use(fiberotp.Middleware(auth))
		app.Put("/api/x", a.fiberPlain)
		serveFiber(t, l, app)
	}},
}

func TestCORSRecipes(t *testing.T) {
	for _, f := range corsRecipes {
		t.Run(f.name, func(t *testing.T) {
			s := start(t, f, core.Config{})
			readable := func(a answer) {
				t.Helper()
				rig.Equal(t, a.Header.Values("Access-Control-Allow-Origin"), []string{pageOrigin})
				rig.Equal(t, a.Header.Get("Access-Control-Allow-Credentials"), "true")
			}
			for _, path := range []string{"/api/x", "/auth/renew"} {
				a := s.expect(s.preflight(path), passed)
				readable(a)
				rig.Contains(t, strings.ToLower(a.Header.Get("Access-Control-Allow-Headers")), "authorization", "content-type")
				rig.Contains(t, a.Header.Get("Access-Control-Allow-Methods"), "PUT")
			}
			rig.Equal(t, s.handled.Load(), 0)

			signer := s.signer()
			readable(s.expect(s.signed(signer, http.MethodPut, "/api/x", "", "Origin", pageOrigin), passed))
			s.clock.Advance(16 * minute)
			refused := s.expect(s.signed(signer, http.MethodPut, "/api/x", "", "Origin", pageOrigin), core.CodeTokenExpired)
			readable(refused)
			rig.Contains(t, refused.Header.Values("Access-Control-Expose-Headers"), "WWW-Authenticate", "Retry-After")
			readable(s.expect(s.signed(signer, post, "/auth/renew", "", "Origin", pageOrigin), passed))
			stranger := s.signed(signer, post, "/auth/renew", "", "Origin", "https://other.example")
			rig.Equal(t, stranger.Header.Get("Access-Control-Allow-Origin"), "")
		})
	}
}

var bearerKey = []byte("the key of the old bearer tokens")

func validBearer(authorization string) bool {
	_, err := jwt.Parse(strings.TrimPrefix(authorization, "Bearer "), func(*jwt.Token) (any, error) { return bearerKey, nil })
	return err == nil
}

var migrationRecipes = []framework{
	{"nethttp", func(t *testing.T, l net.Listener, a *app) {
		auth := a.auth
		api := http.HandlerFunc(func(http.ResponseWriter, *http.Request) { a.handled.Add(1) })
		bearerMiddleware := func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if !validBearer(r.Header.Get("Authorization")) {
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
	}},
	{"gin", func(t *testing.T, l net.Listener, a *app) {
		auth, r := a.auth, gin.New()
		bearerMiddleware := func(c *gin.Context) {
			if !validBearer(c.GetHeader("Authorization")) {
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
	}},
	{"fiber", func(t *testing.T, l net.Listener, a *app) {
		auth, app := a.auth, fiber.New(fiber.Config{DisableStartupMessage: true})
		bearerMiddleware := func(c *fiber.Ctx) error {
			if !validBearer(c.Get("Authorization")) {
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
	}},
}

func TestBearerAndOneTimeTokensSideBySide(t *testing.T) {
	bearer, err := jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.MapClaims{"sub": "u1"}).SignedString(bearerKey)
	rig.OK(t, err)
	for _, f := range migrationRecipes {
		t.Run(f.name, func(t *testing.T) {
			// Even a shared secret does not make JWT⁰ a bearer token.
			s := start(t, f, core.Config{Secrets: core.NewSecrets(string(bearerKey))})
			signer := s.signer()
			token := signer.Sign(get, "/api/x", "")
			s.expect(s.send(get, "/api/x", "", "Bearer "+bearer), passed)
			s.expect(s.send(get, "/api/x", "", token), passed)
			s.expect(s.send(get, "/api/x", "", token), core.CodeTokenReplayed)
			for _, refused := range []string{"", "Bearer " + bearer + "x", "Bearer " + signer.JWT0, "Bearer " + token[6:], "OTJWT " + bearer} {
				rig.Equal(t, s.send(get, "/api/x", "", refused).StatusCode, 401)
			}
			rig.Equal(t, s.handled.Load(), 2)
		})
	}
}
