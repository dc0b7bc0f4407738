package wiringtest

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/go-chi/chi/v5"
	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp"
	"github.com/otjwt/otjwt/ginotp"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
	"github.com/otjwt/otjwt/nethttp"
)

const registration = `{"username":"demo","password":"password1"}`

// opaque hides a handler from the middleware, as any logger does.
func opaque(next http.Handler) http.Handler { return http.HandlerFunc(next.ServeHTTP) }

func fiberNext(c *fiber.Ctx) error { return c.Next() }

func (s *site) mux() *http.ServeMux {
	mux := http.NewServeMux()
	nethttp.Mount(mux, s.auth)
	return mux
}

// useEndpoints registers, logs in, renews, lists keys and logs out below prefix.
func (s *site) useEndpoints(prefix string) {
	s.Helper()
	var key wire.KeyResponse
	rig.OK(s, json.Unmarshal([]byte(s.expect(s.send("POST", prefix+"/auth/register", registration, ""), 201).body), &key))
	signer := rig.Signer{Origin: origin, Now: clock.Now}
	signer.Key, _ = wire.Decode(key.Key)
	proof := wire.LoginProof(signer.Key, origin, key.KeyID, signer.Factor(wire.FormEmpty))
	login, _ := json.Marshal(wire.LoginRequest{KeyID: key.KeyID, Proof: proof.Encode(), Password: "password1"})
	var grant core.Grant
	rig.OK(s, json.Unmarshal([]byte(s.expect(s.send("POST", prefix+"/auth/login", string(login), ""), 200).body), &grant))
	signer.JWT0 = grant.Token
	call := func(method, path string) answer {
		return s.send(method, prefix+path, "", signer.Sign(method, prefix+path, ""))
	}
	rig.Contains(s, s.expect(call("POST", "/auth/renew"), 200).body, "expires_in")
	rig.Contains(s, s.expect(call("GET", "/auth/keys"), 200).body, key.KeyID)
	s.expect(call("POST", "/auth/logout"), 204)
	rig.Equal(s, s.ran, 0)
}

func TestEndpointsWorkBehindTheMiddleware(t *testing.T) {
	fiberWith := func(mount func(*fiber.App, *site)) func(*site) server {
		return func(s *site) server {
			app := fiber.New()
			app.Use(fiberotp.Middleware(s.auth))
			app.Post("/", fiberotp.RequireScopes(s.auth, "admin"), s.fiber)
			mount(app, s)
			app.Use(s.fiber)
			return ownServer(app)
		}
	}
	for prefix, builds := range map[string]map[string]func(*site) server{
		"": {
			"wrapped mux": func(s *site) server {
				mux := s.mux()
				admin := http.NewServeMux()
				admin.Handle("/", s)
				mux.Handle("/admin/", nethttp.RequireScopes(s.auth, "admin")(admin))
				mux.Handle("/report", nethttp.RequireScopes(s.auth, "admin")(s))
				return serveHTTP(nethttp.Middleware(s.auth)(opaque(mux)))
			},
			"optional": func(s *site) server {
				return serveHTTP(nethttp.MiddlewareWith(s.auth, nethttp.Options{Policy: core.Policy{Optional: true}})(opaque(s.mux())))
			},
			"chi with Use": func(s *site) server {
				r, admin := chi.NewRouter(), chi.NewRouter()
				admin.Use(nethttp.RequireScopes(s.auth, "admin"))
				admin.Handle("/*", s)
				r.Use(nethttp.Middleware(s.auth), opaque)
				r.Mount("/admin", admin)
				nethttp.Mount(r.With(opaque), s.auth)
				return serveHTTP(r)
			},
			"chi as in the manual": func(s *site) server {
				auth, me := s.auth, s
				r := chi.NewRouter()
				nethttp.Mount(r, auth)
				r.Group(func(r chi.Router) {
					r.Use(nethttp.Middleware(auth))
					r.Handle("/me", me)
				})
				return serveHTTP(r)
			},
			"chi in a group": func(s *site) server {
				r := chi.NewRouter()
				nethttp.Mount(r.With(nethttp.Middleware(s.auth)), s.auth)
				return serveHTTP(r)
			},
			"gin with a handler between": func(s *site) server {
				r := gin.New()
				ginotp.Mount(r.Use(ginotp.Middleware(s.auth), s.gin), s.auth)
				return serveHTTP(r)
			},
			"fiber with All": func(s *site) server {
				app := fiber.New()
				app.All("/*", fiberotp.Middleware(s.auth), fiberNext)
				fiberotp.Mount(app, s.auth)
				return ownServer(app)
			},
		},
		"/acme": {
			"gin": func(s *site) server {
				r := gin.New()
				r.Use(ginotp.Middleware(s.auth))
				ginotp.Mount(r.Group("/:tenant"), s.auth)
				return serveHTTP(r)
			},
			"fiber": fiberWith(func(app *fiber.App, s *site) { fiberotp.Mount(app.Use("/*", fiberNext).Group("/:tenant"), s.auth) }),
		},
		"/API": {
			"fiber sub-app": fiberWith(func(app *fiber.App, s *site) {
				sub := fiber.New()
				fiberotp.Mount(sub, s.auth)
				app.Mount("/API", sub)
			}),
		},
	} {
		eachSite(t, builds, func(s *site) { s.useEndpoints(prefix) })
	}
}

// The first middleware answers for the endpoints, and must not do so for a later one.
func TestLaterScopesStillGuardRegistration(t *testing.T) {
	created := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusCreated) })
	both := func(s *site) (first, scoped func(http.Handler) http.Handler) {
		return nethttp.Middleware(s.auth), nethttp.RequireScopes(s.auth, "admin")
	}
	eachSite(t, map[string]func(*site) server{
		"directly": func(s *site) server {
			first, scoped := both(s)
			return serveHTTP(first(scoped(opaque(s.mux()))))
		},
		"around a mux": func(s *site) server {
			first, scoped := both(s)
			mux := http.NewServeMux()
			defer nethttp.Mount(mux, s.auth)
			return serveHTTP(first(opaque(scoped(mux))))
		},
		"chi with Use": func(s *site) server {
			first, scoped := both(s)
			r := chi.NewRouter()
			r.Use(first, opaque, scoped, opaque)
			r.Handle("/me", s)
			nethttp.Mount(r, s.auth)
			return serveHTTP(r)
		},
		"chi in a group": func(s *site) server {
			first, scoped := both(s)
			r := chi.NewRouter()
			r.Use(first)
			nethttp.Mount(r.With(scoped, opaque), s.auth)
			return serveHTTP(r)
		},
		"chi with Use, mounted in a group": func(s *site) server {
			first, scoped := both(s)
			r := chi.NewRouter()
			r.Use(first, opaque, scoped)
			r.Group(func(r chi.Router) { nethttp.Mount(r.With(opaque), s.auth) })
			return serveHTTP(r)
		},
		"around an outer mux": func(s *site) server {
			first, scoped := both(s)
			root, middle := http.NewServeMux(), http.NewServeMux()
			root.Handle("/", middle)
			middle.Handle("/auth/", opaque(s.mux()))
			return serveHTTP(first(opaque(scoped(root))))
		},
		"own handler on a mux": func(s *site) server {
			first, scoped := both(s)
			mux := http.NewServeMux()
			mux.Handle("POST /auth/register", scoped(created))
			nethttp.Mount(mux, s.auth)
			return serveHTTP(first(opaque(mux)))
		},
		"own handler on chi": func(s *site) server {
			first, scoped := both(s)
			r := chi.NewRouter()
			r.Use(first)
			nethttp.Mount(r, s.auth)
			r.With(scoped).Post("/auth/register", created)
			return serveHTTP(r)
		},
		"fiber, inside a function for that path": func(s *site) server {
			app, scoped := fiber.New(), fiberotp.RequireScopes(s.auth, "admin")
			app.Use(fiberotp.Middleware(s.auth))
			app.Use("/auth/register", func(c *fiber.Ctx) error { return scoped(c) })
			fiberotp.Mount(app, s.auth)
			return ownServer(app)
		},
		"gin": func(s *site) server {
			r := gin.New()
			r.Use(ginotp.Middleware(s.auth), func(*gin.Context) {})
			ginotp.Mount(r.Group("/", ginotp.RequireScopes(s.auth, "admin")), s.auth)
			return serveHTTP(r)
		},
		"fiber": func(s *site) server {
			app := fiber.New()
			app.Use(fiberotp.Middleware(s.auth), fiberNext)
			app.Use("/Auth/reg", fiberotp.RequireScopes(s.auth, "admin"))
			fiberotp.Mount(app, s.auth)
			return ownServer(app)
		},
	}, func(s *site) {
		s.expect(s.send("POST", "/auth/register", registration, ""), 401)
		user := signerFor(s.T, s.auth, core.Login{Subject: "u2"})
		s.expect(s.send("POST", "/auth/register", registration, user.Sign("POST", "/auth/register", registration)), 403)
		s.expect(s.signed("POST", "/auth/register", registration), 201)
		rig.Equal(s, s.send("POST", "/auth/login", "{}", "").code, core.CodeInvalidRequest)
	})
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
	for _, build := range []func(*site) server{
		func(s *site) server { return serveHTTP(nethttp.Middleware(s.auth)(opaque(s.mux()))) },
		func(s *site) server {
			r := gin.New()
			ginotp.Mount(r.Use(ginotp.Middleware(s.auth)), s.auth)
			return serveHTTP(r)
		},
		func(s *site) server {
			app := fiber.New()
			fiberotp.Mount(app.Use(fiberotp.Middleware(s.auth)), s.auth)
			return ownServer(app)
		},
	} {
		s := newSite(t, cfg, build)
		s.expect(s.send("POST", "/auth/register", registration, ""), 403)
		s.expect(s.signed("POST", "/auth/register", registration), 201)
	}
}

func TestSecondListenerRunsNoHandlerAtAnEndpointsPath(t *testing.T) {
	s := newSite(t, core.Config{}, func(s *site) server {
		s.mux()
		return serveHTTP(nethttp.RequireScopes(s.auth, "admin")(s))
	})
	for _, path := range s.auth.Endpoints() {
		for _, method := range methods {
			s.send(method, path, "", "")
		}
	}
	rig.Equal(t, s.ran, 0)
	s.expectCaller(s.signed("DELETE", "/auth/login", ""))
}

func TestFiberRouteThatFitsAnEndpointsPathNeedsItsToken(t *testing.T) {
	s := newSite(t, core.Config{}, func(s *site) server {
		app := fiber.New()
		app.Delete("/:bucket/:name", fiberotp.RequireScopes(s.auth, "admin"), s.fiber)
		app.Post("/files/*", fiberotp.Middleware(s.auth), s.fiber)
		fiberotp.Mount(app, s.auth)
		fiberotp.Mount(app.Group("/:tenant"), s.auth)
		return ownServer(app)
	})
	s.expect(s.send("DELETE", "/auth/login", "", ""), 405)
	s.expect(s.send("DELETE", "/auth/login", "", "OTJWT a.b.c"), 401)
	rig.Equal(t, s.ran, 0)
	s.expectCaller(s.signed("DELETE", "/auth/login", ""))
	s.expectCaller(s.signed("POST", "/files/auth/logout", ""))
}

func TestMountBesideOtherRoutesOfAServeMux(t *testing.T) {
	catchAll := func(mux *http.ServeMux, s *site) {
		mux.Handle("GET /", s)
		mux.Handle("OPTIONS /", s)
		mux.HandleFunc("GET /auth/login", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "a page") })
	}
	eachSite(t, map[string]func(*site) server{
		"Mount first": func(s *site) server {
			mux := s.mux()
			catchAll(mux, s)
			return serveHTTP(mux)
		},
		"Mount last": func(s *site) server {
			mux := http.NewServeMux()
			catchAll(mux, s)
			nethttp.Mount(mux, s.auth)
			return serveHTTP(mux)
		},
	}, func(s *site) {
		s.useEndpoints("")
		rig.Equal(s, s.send("GET", "/auth/login", "", "").body, "a page")
		rig.Equal(s, s.send("GET", "/auth/renew", "", "").code, core.CodeMethodNotAllowed)
		s.expect(s.send("GET", "/index.html", "", ""), 200)
		rig.Equal(s, s.ran, 1)
	})
}

func TestOwnLoginBeforeMountKeepsItsPath(t *testing.T) {
	s := newSite(t, core.Config{}, func(s *site) server {
		mux := http.NewServeMux()
		mux.Handle("POST /auth/login", s)
		nethttp.Mount(mux, s.auth)
		return serveHTTP(mux)
	})
	s.expect(s.send("POST", "/auth/login", "", ""), 200)
	rig.Equal(t, s.ran, 1)
}

func TestForgottenMountIsNamed(t *testing.T) {
	eachSite(t, map[string]func(*site) server{
		"nethttp": func(s *site) server { return serveHTTP(nethttp.Middleware(s.auth)(s)) },
		"gin": func(s *site) server {
			r := gin.New()
			r.Use(ginotp.Middleware(s.auth))
			return serveHTTP(r)
		},
		"fiber": func(s *site) server {
			app := fiber.New()
			app.Use(fiberotp.Middleware(s.auth))
			return ownServer(app)
		},
	}, func(s *site) {
		rig.Contains(s, s.expect(s.send("POST", "/auth/login", "{}", ""), 401).body, "has not called Mount")
		rig.Contains(s, s.log.String(), "has not called Mount")
		rig.Lacks(s, s.expect(s.send("POST", "/login", "{}", ""), 401).body, "Mount")
	})
}

func TestGinRunsNoHandlerAfterAPanic(t *testing.T) {
	cfg := core.Config{OnEvent: func(_ context.Context, e core.Event) {
		if e.Kind == core.EventRefusal {
			panic("OnEvent")
		}
	}}
	s := newSite(t, cfg, func(s *site) server {
		r := gin.New()
		r.Use(gin.CustomRecoveryWithWriter(io.Discard, func(*gin.Context, any) {}))
		r.GET("/event", ginotp.Middleware(s.auth), s.gin)
		r.GET("/skip", ginotp.MiddlewareWith(s.auth, ginotp.Options{Skip: func(*gin.Context) bool { panic("Skip") }}), s.gin)
		return serveHTTP(r)
	})
	s.send("GET", "/event", "", "")
	s.send("GET", "/skip", "", "")
	rig.Equal(t, s.ran, 0)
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
