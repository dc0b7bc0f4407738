package wiringtest

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/gin-gonic/gin/binding"
	"github.com/gofiber/fiber/v2"
	"github.com/gofiber/fiber/v2/middleware/adaptor"
	"github.com/labstack/echo/v4"
	echomiddleware "github.com/labstack/echo/v4/middleware"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/h2c" //nolint:staticcheck // deprecated, but in use

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp"
	"github.com/otjwt/otjwt/ginotp"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/nethttp"
)

// These tests are about what other middleware does to a request.

// fiberBehind puts earlier before the middleware, in each way that an app is served.
func fiberBehind(earlier func(*fiber.Ctx)) map[string]func(*site) server {
	build := func(mount bool, serve func(*fiber.App) server) func(*site) server {
		return func(s *site) server {
			app := fiber.New()
			if mount {
				fiberotp.Mount(app, s.auth)
			}
			app.Use(func(c *fiber.Ctx) error { earlier(c); return c.Next() }, fiberotp.Middleware(s.auth), s.fiber)
			return serve(app)
		}
	}
	return map[string]func(*site) server{"mounted": build(true, ownServer), "not mounted": build(false, ownServer), "under net/http": build(true, underNetHTTP)}
}

func TestFiberVerifiesThePathThatItRoutes(t *testing.T) {
	for name, earlier := range map[string]func(*fiber.Ctx){
		"RequestURI":    func(c *fiber.Ctx) { c.Request().RequestURI() },
		"SetRequestURI": func(c *fiber.Ctx) { c.Request().SetRequestURI(path.Clean(c.Path())) },
		"and a rewrite": func(c *fiber.Ctx) { c.Request().RequestURI(); c.Path("/panel") },
	} {
		t.Run(name, func(t *testing.T) {
			eachSite(t, fiberBehind(earlier), func(s *site) {
				s.expect(s.send("GET", "/admin/../me", "", s.token("GET", "/me", "")), 401)
				rig.Equal(s, s.ran, 0)
			})
		})
	}
}

func TestFiberRefusesATargetThatItMisreads(t *testing.T) {
	var routed string
	eachSite(t, fiberBehind(func(c *fiber.Ctx) { routed = strings.Clone(c.Path()) }), func(s *site) {
		refused := 0
		for _, c := range [][2]string{{"//a/me", "example.com"}, {"/me?q=1", "a%zz"}, {"/?q=1", "a%zz"}, {"//a/me", ""}, {"//a/me?u=http://h", "example.com"}} {
			got := s.serve("GET " + c[0] + " HTTP/1.1\r\nHost: " + c[1] + "\r\nAuthorization: " + s.token("GET", c[0], "") + "\r\n\r\n")
			if sent, _, _ := strings.Cut(c[0], "?"); routed == sent {
				s.expectCaller(got)
			} else {
				s.expect(got, 401)
				refused++
			}
		}
		rig.Equal(s, refused > 0, true)
	})
}

func TestFiberRefusesATargetWithoutAPath(t *testing.T) {
	const query = "?next=https://example.com/admin?all=1"
	eachSite(t, fiberBehind(func(*fiber.Ctx) {}), func(s *site) {
		s.send("GET", query, "", s.token("GET", "/"+query, ""))
		rig.Equal(s, s.ran, 0)
		s.expectCaller(s.signed("GET", "/"+query, ""))
	})
}

func TestGinMiddlewaresCalledFromOneFunction(t *testing.T) {
	s := newSite(t, core.Config{}, func(s *site) server {
		r, first, scoped := gin.New(), ginotp.Middleware(s.auth), ginotp.RequireScopes(s.auth, "admin")
		r.POST("/x", func(c *gin.Context) {
			if first(c); !c.IsAborted() {
				scoped(c)
			}
		}, s.gin)
		return serveHTTP(r)
	})
	user := signerFor(t, s.auth, core.Login{Subject: "u2"})
	for _, contentType := range []string{"", "multipart/form-data; boundary=b"} {
		s.ran = 0
		s.expect(s.send("POST", "/x", "", user.Sign("POST", "/x", ""), "Content-Type", contentType), 403)
		rig.Equal(t, s.ran, 0)
		s.expectCaller(s.send("POST", "/x", "", s.token("POST", "/x", ""), "Content-Type", contentType))
	}
}

func TestNoUpgradeToHTTP2BehindTheMiddleware(t *testing.T) {
	s := newSite(t, core.Config{}, func(*site) server { return nil })
	skip := func(r *http.Request) bool { return r.URL.Path == "/health" }
	upgrading := h2c.NewHandler(s, &http2.Server{}) //nolint:staticcheck // deprecated, but in use
	listener := httptest.NewServer(nethttp.MiddlewareWith(s.auth, nethttp.Options{Skip: skip})(upgrading))
	defer listener.Close()
	for _, target := range []string{"/me", "/health"} {
		req, err := http.NewRequestWithContext(t.Context(), "GET", listener.URL+target, nil)
		rig.OK(t, err)
		req.Header = http.Header{"Authorization": {s.token("GET", target, "")}, "Connection": {"Upgrade, HTTP2-Settings"}, "Upgrade": {"h2c"}, "Http2-Settings": {"AAMAAABk"}}
		resp, err := listener.Client().Do(req)
		rig.OK(t, err)
		_ = resp.Body.Close()
		rig.Equal(t, resp.StatusCode, 200)
	}
}

func TestRequestURICleanedApartFromTheURLIsNotTrusted(t *testing.T) {
	s := newSite(t, core.Config{}, func(s *site) server {
		r := gin.New()
		r.Use(func(c *gin.Context) { c.Request.RequestURI = path.Clean(c.Request.RequestURI) }, ginotp.Middleware(s.auth))
		r.GET("/admin/*rest", s.gin)
		return serveHTTP(r)
	})
	s.expect(s.send("GET", "/admin/../me", "", s.token("GET", "/me", "")), 401)
	s.expectCaller(s.signed("GET", "/admin/../me", ""))
}

func TestFiberRouteRewrittenByTheApplication(t *testing.T) {
	eachSite(t, fiberBehind(func(c *fiber.Ctx) { c.Path("/new") }), func(s *site) {
		s.expect(s.send("GET", "/old", "", s.token("GET", "/other", "")), 401)
		s.expectCaller(s.signed("GET", "/v1/new", ""))
		if !strings.HasSuffix(s.Name(), "not_mounted") { // fasthttp's pool remembers other tests' RequestURI()
			s.expectCaller(s.signed("GET", "/old", ""))
		}
	})
}

func TestFiberTargetRewrittenBeforeTheMiddleware(t *testing.T) {
	eachSite(t, fiberBehind(func(c *fiber.Ctx) { c.Query("q"); c.Request().RequestURI() }), func(s *site) {
		s.expectCaller(s.signed("GET", "/files/a%2Fb?q=1", ""))
		got := s.signed("GET", "/find?q=x%20y", "")
		if strings.HasSuffix(s.Name(), "/mounted") {
			s.expectCaller(got)
			return
		}
		s.expect(got, 401)
		rig.Contains(s, s.log.String(), "RequestURI() on Fiber, has rewritten the query")
	})
}

func TestEchoRemoveTrailingSlash(t *testing.T) {
	build := func(first bool) func(*site) server {
		return func(s *site) server {
			e := echo.New()
			e.Pre(echomiddleware.RemoveTrailingSlash())
			e.GET("/me", echo.WrapHandler(s), echo.WrapMiddleware(nethttp.RequireScopes(s.auth, "admin")))
			if first {
				return serveHTTP(nethttp.Middleware(s.auth)(e))
			}
			return serveHTTP(e)
		}
	}
	s := newSite(t, core.Config{}, build(false))
	s.expect(s.signed("GET", "/me/", ""), 401)
	rig.Contains(t, s.log.String(), "RemoveTrailingSlash, has rewritten")

	s = newSite(t, core.Config{}, build(true))
	s.expectCaller(s.signed("GET", "/me/", ""))
}

func TestOtherOriginIsNamedInTheLog(t *testing.T) {
	s := newSite(t, core.Config{}, func(s *site) server { return serveHTTP(nethttp.Middleware(s.auth)(s)) })
	signer := signerFor(t, s.auth, core.Login{Subject: "u1"})
	signer.Origin = "http://localhost:5173"
	s.expect(s.send("GET", "/me", "", signer.Sign("GET", "/me", ""), "Origin", signer.Origin, "X-Forwarded-Host", "localhost:5173"), 401)
	rig.Contains(t, s.log.String(), "an origin that is not in Config.Origins")
}

func TestRequestIsVerifiedOnceAsItArrived(t *testing.T) {
	change := func(r *http.Request) {
		r.Method, r.RequestURI = "PUT", "/other"
		r.Header.Set("Authorization", "Bearer for the next service")
	}
	eachSite(t, map[string]func(*site) server{
		"nethttp": func(s *site) server {
			inner := nethttp.RequireScopes(s.auth, "admin")(s)
			return serveHTTP(nethttp.Middleware(s.auth)(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				change(r)
				inner.ServeHTTP(w, r)
			})))
		},
		"gin": func(s *site) server {
			r := gin.New()
			r.POST("/u/:name", ginotp.Middleware(s.auth), func(c *gin.Context) { change(c.Request) }, ginotp.RequireScopes(s.auth, "admin"), s.gin)
			return serveHTTP(r)
		},
		"fiber": func(s *site) server {
			app := fiber.New()
			app.Use(fiberotp.Middleware(s.auth), func(c *fiber.Ctx) error {
				c.Request().RequestURI()
				c.Request().Header.Del("Authorization")
				c.SetUserContext(context.Background())
				return c.Next()
			}, fiberotp.RequireScopes(s.auth, "admin"), s.fiber)
			return ownServer(app)
		},
	}, func(s *site) {
		s.expectCaller(s.signed("POST", "/u/a%40b", "body"))
		user := signerFor(s.T, s.auth, core.Login{Subject: "u2"})
		s.expect(s.send("POST", "/u/a%40b", "", user.Sign("POST", "/u/a%40b", "")), 403)
	})
}

func TestAnotherRequestWithTheSameContextNeedsItsOwnToken(t *testing.T) {
	s := newSite(t, core.Config{}, func(s *site) server {
		protect := nethttp.Middleware(s.auth)
		return serveHTTP(protect(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			other := httptest.NewRequestWithContext(r.Context(), "DELETE", "/admin", nil)
			if r.URL.Path == "/with-token" {
				other.Header = r.Header.Clone()
			}
			protect(s).ServeHTTP(w, other)
		})))
	})
	rig.Equal(t, s.signed("GET", "/with-token", "").code, core.CodeInvalidToken)
	rig.Equal(t, s.signed("GET", "/without", "").code, core.CodeMissingToken)
}

func TestBodyReadByAnEarlierMiddleware(t *testing.T) {
	build := func(after func(r *http.Request, body []byte)) func(*site) server {
		return func(s *site) server {
			mux := s.mux()
			mux.Handle("/", s)
			protected := nethttp.Middleware(s.auth)(mux)
			return serveHTTP(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				body, _ := io.ReadAll(r.Body)
				after(r, body)
				protected.ServeHTTP(w, r)
			}))
		}
	}
	eachSite(t, map[string]func(*site) server{
		"left":    build(func(*http.Request, []byte) {}),
		"closed":  build(func(r *http.Request, _ []byte) { _ = r.Body.Close() }),
		"removed": build(func(r *http.Request, _ []byte) { r.Body = http.NoBody }),
		"chunked": build(func(r *http.Request, _ []byte) { r.ContentLength = -1 }),
	}, func(s *site) {
		const cause = "an earlier middleware has read the body"
		rig.Contains(s, s.expect(s.send("POST", "/auth/login", "{}", ""), 400).body, cause)
		rig.Contains(s, s.expect(s.signed("POST", "/x", "body"), 401).body, cause)
		if !strings.HasSuffix(s.Name(), "chunked") {
			s.expect(s.send("POST", "/x", "added by a thief", s.token("POST", "/x", "")), 401)
		}
	})
	s := newSite(t, core.Config{}, build(func(r *http.Request, body []byte) { r.Body = io.NopCloser(bytes.NewReader(body)) }))
	s.expectCaller(s.signed("POST", "/x", "body"))
}

func TestBodyThatGinHasCachedIsTheOneVerified(t *testing.T) {
	s := newSite(t, core.Config{}, func(s *site) server {
		r := gin.New()
		r.POST("/pay", func(c *gin.Context) {
			_ = c.ShouldBindBodyWith(new(struct{}), binding.JSON)
			c.Request.ContentLength = -1
		}, ginotp.Middleware(s.auth), s.gin)
		return serveHTTP(r)
	})
	s.expect(s.send("POST", "/pay", `{"to":"thief"}`, s.token("POST", "/pay", "")), 401)
	s.expectCaller(s.signed("POST", "/pay", `{"to":"shop"}`))
}

func TestFiberOnErrorMayReturnTheRefusal(t *testing.T) {
	build := func(cfg fiber.Config) func(*site) server {
		return func(s *site) server {
			app := fiber.New(cfg)
			app.Use(fiberotp.MiddlewareWith(s.auth, fiberotp.Options{OnError: func(_ *fiber.Ctx, refusal *core.Error) error { return refusal }}))
			return ownServer(app)
		}
	}
	eachSite(t, map[string]func(*site) server{
		"default handler": build(fiber.Config{}),
		"own handler": build(fiber.Config{ErrorHandler: func(c *fiber.Ctx, err error) error {
			refusal, _ := errors.AsType[*core.Error](err)
			return c.Status(refusal.Status).SendString(refusal.Detail)
		}}),
	}, func(s *site) {
		got := s.expect(s.send("GET", "/me", "", s.token("GET", "/other", "")), 401)
		rig.Contains(s, got.header.Get("WWW-Authenticate"), "invalid_token")
		rig.Lacks(s, got.body, "Config.Origins")
	})
}

func TestNetHTTPHandlerBehindFibersAdaptorSeesTheCaller(t *testing.T) {
	s := newSite(t, core.Config{}, func(s *site) server {
		app := fiber.New()
		app.Use(fiberotp.Middleware(s.auth))
		app.Get("/me", adaptor.HTTPHandler(s))
		app.Get("/admin", adaptor.HTTPHandler(nethttp.RequireScopes(s.auth, "admin")(s)))
		return ownServer(app)
	})
	s.expectCaller(s.signed("GET", "/me", ""))
	s.expectCaller(s.signed("GET", "/admin", ""))
}

func TestFiberUnderNetHTTPReadsHeadersAndForms(t *testing.T) {
	for _, cfg := range []fiber.Config{{}, {DisableHeaderNormalizing: true}} {
		s := newSite(t, core.Config{TrustedProxies: []string{"127.0.0.1"}}, func(s *site) server {
			app := fiber.New(cfg)
			app.Use(fiberotp.Middleware(s.auth), s.fiber)
			return underNetHTTP(app)
		})
		s.expect(s.send("GET", "/me", "", "", "X-Forwarded-For", "192.0.2.66", "X-Forwarded-For", "192.0.2.1"), 401)
		rig.Contains(t, s.log.String(), "addr=192.0.2.1")
		const form = "--b--\r\n"
		s.expectCaller(s.send("POST", "/me", form, s.token("POST", "/me", form), "Content-Type", "multipart/form-data; boundary=b"))
	}
}

type sharedStore struct{ core.Store }

type sharedLedger struct{ core.Ledger }

func TestFiberPreforkWithStateInMemoryIsLogged(t *testing.T) {
	logged := func(cfg core.Config, prefork bool) string {
		return newSite(t, cfg, func(s *site) server {
			app, sub := fiber.New(fiber.Config{Prefork: prefork}), fiber.New()
			fiberotp.Mount(sub.Group("/v1"), s.auth)
			app.Mount("/api", sub)
			app.Use(fiberotp.Middleware(s.auth))
			return nil
		}).log.String()
	}
	store, ledger := sharedStore{core.NewMemoryStore(0)}, sharedLedger{core.NewMemoryLedger(0)}
	rig.Contains(t, logged(core.Config{}, true), "level=ERROR", "turn Prefork off", "Config.Store Config.Ledger")
	rig.Contains(t, logged(core.Config{Store: store}, true), "in_memory=Config.Ledger")
	rig.Equal(t, logged(core.Config{Store: store, Ledger: ledger}, true), "")
	rig.Equal(t, logged(core.Config{}, false), "")

	t.Setenv("FIBER_PREFORK_CHILD", "1") // what an app without Mount has to go by
	rig.Equal(t, strings.Count(logged(core.Config{}, false), "turn Prefork off"), 1)
}
