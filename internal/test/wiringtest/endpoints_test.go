package wiringtest

import (
	"context"
	"io"
	"net/http"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp"
	"github.com/otjwt/otjwt/ginotp"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/wiring"
	"github.com/otjwt/otjwt/nethttp"
)

// opaque hides a handler from the middleware, as any logger does.
func opaque(next http.Handler) http.Handler { return http.HandlerFunc(next.ServeHTTP) }

func detached(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		next.ServeHTTP(w, r.WithContext(context.WithoutCancel(r.Context())))
	})
}

func fiberNext(c *fiber.Ctx) error { return c.Next() }

func mounted(s *wiring.Site) *http.ServeMux {
	mux := http.NewServeMux()
	nethttp.Mount(mux, s.Auth)
	return mux
}

func TestEndpointsWorkBehindTheMiddleware(t *testing.T) {
	fiberWith := func(mount func(*fiber.App, *wiring.Site)) func(*wiring.Site) wiring.Server {
		return func(s *wiring.Site) wiring.Server {
			app := fiber.New()
			app.Use(fiberotp.Middleware(s.Auth))
			app.Post("/", fiberotp.RequireScopes(s.Auth, "admin"), fiberHandler(s))
			mount(app, s)
			app.Use(fiberHandler(s))
			return ownServer(app)
		}
	}
	for prefix, builds := range map[string]map[string]func(*wiring.Site) wiring.Server{
		"": {
			"wrapped mux": func(s *wiring.Site) wiring.Server {
				mux := mounted(s)
				admin := http.NewServeMux()
				admin.Handle("/", s)
				mux.Handle("/admin/", nethttp.RequireScopes(s.Auth, "admin")(admin))
				mux.Handle("/report", nethttp.RequireScopes(s.Auth, "admin")(s))
				return wiring.ServeHTTP(nethttp.Middleware(s.Auth)(opaque(mux)))
			},
			"optional": func(s *wiring.Site) wiring.Server {
				return wiring.ServeHTTP(nethttp.MiddlewareWith(s.Auth, nethttp.Options{Policy: core.Policy{Optional: true}})(opaque(mounted(s))))
			},
			"chi with Use": func(s *wiring.Site) wiring.Server {
				r, admin := chi.NewRouter(), chi.NewRouter()
				admin.Use(nethttp.RequireScopes(s.Auth, "admin"))
				admin.Handle("/*", s)
				r.Use(nethttp.Middleware(s.Auth), opaque)
				r.Mount("/admin", admin)
				nethttp.Mount(r.With(opaque), s.Auth)
				return wiring.ServeHTTP(r)
			},
			"chi with scopes beside a sub-router": func(s *wiring.Site) wiring.Server {
				r, scoped := chi.NewRouter(), nethttp.RequireScopes(s.Auth, "admin")
				r.Use(nethttp.Middleware(s.Auth))
				r.With(scoped).Route("/admin", func(r chi.Router) { r.Handle("/*", s) })
				r.Route("/", func(r chi.Router) {
					r.With(scoped).Handle("/*", s)
					nethttp.Mount(r, s.Auth)
				})
				return wiring.ServeHTTP(r)
			},
			"chi as in the manual": func(s *wiring.Site) wiring.Server {
				auth, me := s.Auth, s
				r := chi.NewRouter()
				nethttp.Mount(r, auth)
				r.Group(func(r chi.Router) {
					r.Use(nethttp.Middleware(auth))
					r.Handle("/me", me)
				})
				return wiring.ServeHTTP(r)
			},
			"chi in a group": func(s *wiring.Site) wiring.Server {
				r := chi.NewRouter()
				nethttp.Mount(r.With(nethttp.Middleware(s.Auth)), s.Auth)
				return wiring.ServeHTTP(r)
			},
			"gin with a handler between": func(s *wiring.Site) wiring.Server {
				r := gin.New()
				ginotp.Mount(r.Use(ginotp.Middleware(s.Auth), ginHandler(s)), s.Auth)
				return wiring.ServeHTTP(r)
			},
			"fiber with All": func(s *wiring.Site) wiring.Server {
				app := fiber.New()
				app.All("/*", fiberotp.Middleware(s.Auth), fiberNext)
				fiberotp.Mount(app, s.Auth)
				return ownServer(app)
			},
		},
		"/acme": {
			"gin": func(s *wiring.Site) wiring.Server {
				r := gin.New()
				r.Use(ginotp.Middleware(s.Auth))
				ginotp.Mount(r.Group("/:tenant"), s.Auth)
				return wiring.ServeHTTP(r)
			},
			"fiber": fiberWith(func(app *fiber.App, s *wiring.Site) {
				fiberotp.Mount(app.Use("/*", fiberNext).Group("/:tenant"), s.Auth)
			}),
		},
		"/API": {
			"fiber sub-app": fiberWith(func(app *fiber.App, s *wiring.Site) {
				sub := fiber.New()
				fiberotp.Mount(sub, s.Auth)
				app.Mount("/API", sub)
			}),
		},
	} {
		wiring.EachSite(t, builds, func(s *wiring.Site) { s.UseEndpoints(prefix) })
	}
}

// The first middleware answers for the endpoints, and must not do so for a later one.
func TestLaterScopesStillGuardRegistration(t *testing.T) {
	created := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusCreated) })
	both := func(s *wiring.Site) (first, scoped func(http.Handler) http.Handler) {
		return nethttp.Middleware(s.Auth), nethttp.RequireScopes(s.Auth, "admin")
	}
	wiring.EachSite(t, map[string]func(*wiring.Site) wiring.Server{
		"directly": func(s *wiring.Site) wiring.Server {
			first, scoped := both(s)
			return wiring.ServeHTTP(first(scoped(opaque(mounted(s)))))
		},
		"around a mux": func(s *wiring.Site) wiring.Server {
			first, scoped := both(s)
			mux := http.NewServeMux()
			defer nethttp.Mount(mux, s.Auth)
			return wiring.ServeHTTP(first(opaque(scoped(mux))))
		},
		"chi with Use": func(s *wiring.Site) wiring.Server {
			first, scoped := both(s)
			r := chi.NewRouter()
			r.Use(first, opaque, scoped, opaque)
			r.Handle("/me", s)
			nethttp.Mount(r, s.Auth)
			return wiring.ServeHTTP(r)
		},
		"chi in a group": func(s *wiring.Site) wiring.Server {
			first, scoped := both(s)
			r := chi.NewRouter()
			r.Use(first)
			nethttp.Mount(r.With(scoped, opaque), s.Auth)
			return wiring.ServeHTTP(r)
		},
		"chi with Use, mounted in a group": func(s *wiring.Site) wiring.Server {
			first, scoped := both(s)
			r := chi.NewRouter()
			r.Use(first, opaque, scoped)
			r.Group(func(r chi.Router) { nethttp.Mount(r.With(opaque), s.Auth) })
			return wiring.ServeHTTP(r)
		},
		"chi with Use, above the router": func(s *wiring.Site) wiring.Server {
			first, scoped := both(s)
			r := chi.NewRouter()
			r.Use(middleware.RequestID, middleware.Timeout(time.Hour), detached, first, opaque, scoped)
			r.Route("/", func(r chi.Router) { nethttp.Mount(r, s.Auth) })
			return wiring.ServeHTTP(r)
		},
		"chi in a group, above the router": func(s *wiring.Site) wiring.Server {
			first, scoped := both(s)
			r := chi.NewRouter()
			r.Use(first)
			r.With(scoped).Route("/", func(r chi.Router) { nethttp.Mount(r, s.Auth) })
			return wiring.ServeHTTP(r)
		},
		"chi in a sub-router, above a mux": func(s *wiring.Site) wiring.Server {
			first, scoped := both(s)
			r := chi.NewRouter()
			r.Use(first)
			r.Route("/auth", func(r chi.Router) {
				r.Use(scoped)
				r.Handle("/*", mounted(s))
			})
			return wiring.ServeHTTP(r)
		},
		"chi for that path, above a mux": func(s *wiring.Site) wiring.Server {
			first, scoped := both(s)
			r, mux := chi.NewRouter(), mounted(s)
			r.Use(first)
			r.Handle("/auth/*", mux)
			r.With(scoped, opaque).Post("/auth/register", mux.ServeHTTP)
			return wiring.ServeHTTP(r)
		},
		"chi wrapped, above the router": func(s *wiring.Site) wiring.Server {
			first, scoped := both(s)
			r := chi.NewRouter()
			r.Use(scoped)
			r.Route("/", func(r chi.Router) { nethttp.Mount(r, s.Auth) })
			return wiring.ServeHTTP(first(r))
		},
		"around an outer mux": func(s *wiring.Site) wiring.Server {
			first, scoped := both(s)
			root, middle := http.NewServeMux(), http.NewServeMux()
			root.Handle("/", middle)
			middle.Handle("/auth/", opaque(mounted(s)))
			return wiring.ServeHTTP(first(opaque(scoped(root))))
		},
		"own handler on a mux": func(s *wiring.Site) wiring.Server {
			first, scoped := both(s)
			mux := http.NewServeMux()
			mux.Handle("POST /auth/register", scoped(created))
			nethttp.Mount(mux, s.Auth)
			return wiring.ServeHTTP(first(opaque(mux)))
		},
		"own handler on chi": func(s *wiring.Site) wiring.Server {
			first, scoped := both(s)
			r := chi.NewRouter()
			r.Use(first)
			nethttp.Mount(r, s.Auth)
			r.With(scoped).Post("/auth/register", created)
			return wiring.ServeHTTP(r)
		},
		"fiber, inside a function for that path": func(s *wiring.Site) wiring.Server {
			app, scoped := fiber.New(), fiberotp.RequireScopes(s.Auth, "admin")
			app.Use(fiberotp.Middleware(s.Auth))
			app.Use("/auth/register", func(c *fiber.Ctx) error { return scoped(c) })
			fiberotp.Mount(app, s.Auth)
			return ownServer(app)
		},
		"gin": func(s *wiring.Site) wiring.Server {
			r := gin.New()
			r.Use(ginotp.Middleware(s.Auth), func(*gin.Context) {})
			ginotp.Mount(r.Group("/", ginotp.RequireScopes(s.Auth, "admin")), s.Auth)
			return wiring.ServeHTTP(r)
		},
		"fiber": func(s *wiring.Site) wiring.Server {
			app := fiber.New()
			app.Use(fiberotp.Middleware(s.Auth), fiberNext)
			app.Use("/Auth/reg", fiberotp.RequireScopes(s.Auth, "admin"))
			fiberotp.Mount(app, s.Auth)
			return ownServer(app)
		},
	}, func(s *wiring.Site) {
		s.Expect(s.Send("POST", "/auth/register", wiring.Registration, ""), 401)
		user := wiring.SignerFor(s.T, s.Auth, core.Login{Subject: "u2"})
		s.Expect(s.Send("POST", "/auth/register", wiring.Registration, user.Sign("POST", "/auth/register", wiring.Registration)), 403)
		s.Expect(s.Signed("POST", "/auth/register", wiring.Registration), 201)
		rig.Equal(s, s.Send("POST", "/auth/login", "{}", "").Code, core.CodeInvalidRequest)
	})
}

// The router keeps /ACME from the group's middleware, and so from its endpoints.
func TestFiberPathThatFailsAConstraintRegistersNobody(t *testing.T) {
	s := wiring.NewSite(t, core.Config{}, func(s *wiring.Site) wiring.Server {
		app := fiber.New()
		tenant := app.Group("/:tenant<regex(^[a-z]+$)>", fiberotp.RequireScopes(s.Auth, "admin"))
		app.Use(fiberotp.Middleware(s.Auth))
		fiberotp.Mount(tenant, s.Auth)
		return ownServer(app)
	})
	s.Expect(s.Send("POST", "/acme/auth/register", wiring.Registration, ""), 401)
	s.Expect(s.Send("POST", "/ACME/auth/register", wiring.Registration, ""), 401)
	s.Expect(s.Signed("POST", "/acme/auth/register", wiring.Registration), 201)
}

// This is the manual's way to demand a scope for registration in any wiring.
func TestAuthorizeRegistrationSeesTheCaller(t *testing.T) {
	var cfg core.Config
	cfg.AuthorizeRegistration = func(ctx context.Context, _ core.Account) error {
		if !core.IdentityFrom(ctx).HasScope("admin") {
			return core.ErrDenied
		}
		return nil
	}
	for _, build := range []func(*wiring.Site) wiring.Server{
		func(s *wiring.Site) wiring.Server {
			return wiring.ServeHTTP(nethttp.Middleware(s.Auth)(opaque(mounted(s))))
		},
		func(s *wiring.Site) wiring.Server {
			r := gin.New()
			ginotp.Mount(r.Use(ginotp.Middleware(s.Auth)), s.Auth)
			return wiring.ServeHTTP(r)
		},
		func(s *wiring.Site) wiring.Server {
			app := fiber.New()
			fiberotp.Mount(app.Use(fiberotp.Middleware(s.Auth)), s.Auth)
			return ownServer(app)
		},
	} {
		s := wiring.NewSite(t, cfg, build)
		s.Expect(s.Send("POST", "/auth/register", wiring.Registration, ""), 403)
		s.Expect(s.Signed("POST", "/auth/register", wiring.Registration), 201)
	}
}

func TestSecondListenerRunsNoHandlerAtAnEndpointsPath(t *testing.T) {
	s := wiring.NewSite(t, core.Config{}, func(s *wiring.Site) wiring.Server {
		mounted(s)
		return wiring.ServeHTTP(nethttp.RequireScopes(s.Auth, "admin")(s))
	})
	for _, path := range s.Auth.Endpoints() {
		for _, method := range wiring.Methods {
			s.Send(method, path, "", "")
		}
	}
	rig.Equal(t, s.Ran, 0)
	s.ExpectCaller(s.Signed("DELETE", "/auth/login", ""))
}

func TestFiberRouteThatFitsAnEndpointsPathNeedsItsToken(t *testing.T) {
	s := wiring.NewSite(t, core.Config{}, func(s *wiring.Site) wiring.Server {
		app := fiber.New()
		app.Delete("/:bucket/:name", fiberotp.RequireScopes(s.Auth, "admin"), fiberHandler(s))
		app.Post("/files/*", fiberotp.Middleware(s.Auth), fiberHandler(s))
		fiberotp.Mount(app, s.Auth)
		fiberotp.Mount(app.Group("/:tenant"), s.Auth)
		return ownServer(app)
	})
	s.Expect(s.Send("DELETE", "/auth/login", "", ""), 405)
	s.Expect(s.Send("DELETE", "/auth/login", "", "OTJWT a.b.c"), 401)
	rig.Equal(t, s.Ran, 0)
	s.ExpectCaller(s.Signed("DELETE", "/auth/login", ""))
	s.ExpectCaller(s.Signed("POST", "/files/auth/logout", ""))
}

func TestMountBesideOtherRoutesOfAServeMux(t *testing.T) {
	catchAll := func(mux *http.ServeMux, s *wiring.Site) {
		mux.Handle("GET /", s)
		mux.Handle("OPTIONS /", s)
		mux.HandleFunc("GET /auth/login", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "a page") })
	}
	wiring.EachSite(t, map[string]func(*wiring.Site) wiring.Server{
		"Mount first": func(s *wiring.Site) wiring.Server {
			mux := mounted(s)
			catchAll(mux, s)
			return wiring.ServeHTTP(mux)
		},
		"Mount last": func(s *wiring.Site) wiring.Server {
			mux := http.NewServeMux()
			catchAll(mux, s)
			nethttp.Mount(mux, s.Auth)
			return wiring.ServeHTTP(mux)
		},
	}, func(s *wiring.Site) {
		s.UseEndpoints("")
		rig.Equal(s, s.Send("GET", "/auth/login", "", "").Body, "a page")
		rig.Equal(s, s.Send("GET", "/auth/renew", "", "").Code, core.CodeMethodNotAllowed)
		s.Expect(s.Send("GET", "/index.html", "", ""), 200)
		rig.Equal(s, s.Ran, 1)
	})
}

func TestOwnLoginBeforeMountKeepsItsPath(t *testing.T) {
	s := wiring.NewSite(t, core.Config{}, func(s *wiring.Site) wiring.Server {
		mux := http.NewServeMux()
		mux.Handle("POST /auth/login", s)
		nethttp.Mount(mux, s.Auth)
		return wiring.ServeHTTP(mux)
	})
	s.Expect(s.Send("POST", "/auth/login", "", ""), 200)
	rig.Equal(t, s.Ran, 1)
}

func TestForgottenMountIsNamed(t *testing.T) {
	wiring.EachSite(t, map[string]func(*wiring.Site) wiring.Server{
		"nethttp": func(s *wiring.Site) wiring.Server { return wiring.ServeHTTP(nethttp.Middleware(s.Auth)(s)) },
		"gin": func(s *wiring.Site) wiring.Server {
			r := gin.New()
			r.Use(ginotp.Middleware(s.Auth))
			return wiring.ServeHTTP(r)
		},
		"fiber": func(s *wiring.Site) wiring.Server {
			app := fiber.New()
			app.Use(fiberotp.Middleware(s.Auth))
			return ownServer(app)
		},
	}, func(s *wiring.Site) {
		rig.Contains(s, s.Expect(s.Send("POST", "/auth/login", "{}", ""), 401).Body, "has not called Mount")
		rig.Contains(s, s.Logged.String(), "has not called Mount")
		rig.Lacks(s, s.Expect(s.Send("POST", "/login", "{}", ""), 401).Body, "Mount")
	})
}

func TestGinRunsNoHandlerAfterAPanic(t *testing.T) {
	cfg := core.Config{OnEvent: func(_ context.Context, e core.Event) {
		if e.Kind == core.EventRefusal {
			panic("OnEvent")
		}
	}}
	s := wiring.NewSite(t, cfg, func(s *wiring.Site) wiring.Server {
		r := gin.New()
		r.Use(gin.CustomRecoveryWithWriter(io.Discard, func(*gin.Context, any) {}))
		r.GET("/event", ginotp.Middleware(s.Auth), ginHandler(s))
		r.GET("/skip", ginotp.MiddlewareWith(s.Auth, ginotp.Options{Skip: func(*gin.Context) bool { panic("Skip") }}), ginHandler(s))
		return wiring.ServeHTTP(r)
	})
	s.Send("GET", "/event", "", "")
	s.Send("GET", "/skip", "", "")
	rig.Equal(t, s.Ran, 0)
}

func TestMissingAuthFailsAtSetUp(t *testing.T) {
	for _, auth := range []*core.Auth{nil, {}} {
		for _, setUp := range []func(){
			func() { nethttp.Middleware(auth) }, func() { nethttp.Mount(http.NewServeMux(), auth) },
			func() { ginotp.Middleware(auth) }, func() { ginotp.Mount(gin.New(), auth) },
			func() { fiberotp.Middleware(auth) }, func() { fiberotp.Mount(fiber.New(), auth) },
		} {
			func() {
				defer func() { rig.Contains(t, recover(), "core.New") }()
				setUp()
			}()
		}
	}
}
