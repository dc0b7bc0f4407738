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
	"github.com/otjwt/otjwt/internal/test/wiring"
	"github.com/otjwt/otjwt/nethttp"
)

// These tests are about what other middleware does to a request.

// fiberBehind puts earlier before the middleware, in each way that an app is served.
func fiberBehind(earlier func(*fiber.Ctx)) map[string]func(*wiring.Site) wiring.Server {
	build := func(mount bool, serve func(*fiber.App) wiring.Server) func(*wiring.Site) wiring.Server {
		return func(s *wiring.Site) wiring.Server {
			app := fiber.New()
			if mount {
				fiberotp.Mount(app, s.Auth)
			}
			app.Use(func(c *fiber.Ctx) error { earlier(c); return c.Next() }, fiberotp.Middleware(s.Auth), fiberHandler(s))
			return serve(app)
		}
	}
	return map[string]func(*wiring.Site) wiring.Server{"mounted": build(true, ownServer), "not mounted": build(false, ownServer), "under net/http": build(true, underNetHTTP)}
}

func TestFiberVerifiesThePathThatItRoutes(t *testing.T) {
	for name, earlier := range map[string]func(*fiber.Ctx){
		"RequestURI":    func(c *fiber.Ctx) { c.Request().RequestURI() },
		"SetRequestURI": func(c *fiber.Ctx) { c.Request().SetRequestURI(path.Clean(c.Path())) },
		"and a rewrite": func(c *fiber.Ctx) { c.Request().RequestURI(); c.Path("/panel") },
	} {
		t.Run(name, func(t *testing.T) {
			wiring.EachSite(t, fiberBehind(earlier), func(s *wiring.Site) {
				s.Expect(s.Send("GET", "/admin/../me", "", s.Token("GET", "/me", "")), 401)
				rig.Equal(s, s.Ran, 0)
			})
		})
	}
}

func TestFiberRefusesATargetThatItMisreads(t *testing.T) {
	var routed string
	wiring.EachSite(t, fiberBehind(func(c *fiber.Ctx) { routed = strings.Clone(c.Path()) }), func(s *wiring.Site) {
		refused := 0
		for _, c := range [][2]string{{"//a/me", "example.com"}, {"/me?q=1", "a%zz"}, {"/?q=1", "a%zz"}, {"//a/me", ""}, {"//a/me?u=http://h", "example.com"}} {
			got := s.Serve("GET " + c[0] + " HTTP/1.1\r\nHost: " + c[1] + "\r\nAuthorization: " + s.Token("GET", c[0], "") + "\r\n\r\n")
			if sent, _, _ := strings.Cut(c[0], "?"); routed == sent {
				s.ExpectCaller(got)
			} else {
				s.Expect(got, 401)
				refused++
			}
		}
		rig.Equal(s, refused > 0, true)
	})
}

func TestFiberRefusesATargetWithoutAPath(t *testing.T) {
	const query = "?next=https://example.com/admin?all=1"
	wiring.EachSite(t, fiberBehind(func(*fiber.Ctx) {}), func(s *wiring.Site) {
		s.Send("GET", query, "", s.Token("GET", "/"+query, ""))
		rig.Equal(s, s.Ran, 0)
		s.ExpectCaller(s.Signed("GET", "/"+query, ""))
	})
}

func TestGinMiddlewaresCalledFromOneFunction(t *testing.T) {
	s := wiring.NewSite(t, core.Config{}, func(s *wiring.Site) wiring.Server {
		r, first, scoped := gin.New(), ginotp.Middleware(s.Auth), ginotp.RequireScopes(s.Auth, "admin")
		r.POST("/x", func(c *gin.Context) {
			if first(c); !c.IsAborted() {
				scoped(c)
			}
		}, ginHandler(s))
		return wiring.ServeHTTP(r)
	})
	user := wiring.SignerFor(t, s.Auth, core.Login{Subject: "u2"})
	for _, contentType := range []string{"", "multipart/form-data; boundary=b"} {
		s.Ran = 0
		s.Expect(s.Send("POST", "/x", "", user.Sign("POST", "/x", ""), "Content-Type", contentType), 403)
		rig.Equal(t, s.Ran, 0)
		s.ExpectCaller(s.Send("POST", "/x", "", s.Token("POST", "/x", ""), "Content-Type", contentType))
	}
}

func TestNoUpgradeToHTTP2BehindTheMiddleware(t *testing.T) {
	s := wiring.NewSite(t, core.Config{}, func(*wiring.Site) wiring.Server { return nil })
	skip := func(r *http.Request) bool { return r.URL.Path == "/health" }
	upgrading := h2c.NewHandler(s, &http2.Server{}) //nolint:staticcheck // deprecated, but in use
	listener := httptest.NewServer(nethttp.MiddlewareWith(s.Auth, nethttp.Options{Skip: skip})(upgrading))
	defer listener.Close()
	for _, target := range []string{"/me", "/health"} {
		req, err := http.NewRequestWithContext(t.Context(), "GET", listener.URL+target, nil)
		rig.OK(t, err)
		req.Header = http.Header{"Authorization": {s.Token("GET", target, "")}, "Connection": {"Upgrade, HTTP2-Settings"}, "Upgrade": {"h2c"}, "Http2-Settings": {"AAMAAABk"}}
		resp, err := listener.Client().Do(req)
		rig.OK(t, err)
		_ = resp.Body.Close()
		rig.Equal(t, resp.StatusCode, 200)
	}
}

func TestRequestURICleanedApartFromTheURLIsNotTrusted(t *testing.T) {
	s := wiring.NewSite(t, core.Config{}, func(s *wiring.Site) wiring.Server {
		r := gin.New()
		r.Use(func(c *gin.Context) { c.Request.RequestURI = path.Clean(c.Request.RequestURI) }, ginotp.Middleware(s.Auth))
		r.GET("/admin/*rest", ginHandler(s))
		return wiring.ServeHTTP(r)
	})
	s.Expect(s.Send("GET", "/admin/../me", "", s.Token("GET", "/me", "")), 401)
	s.ExpectCaller(s.Signed("GET", "/admin/../me", ""))
}

func TestFiberRouteRewrittenByTheApplication(t *testing.T) {
	wiring.EachSite(t, fiberBehind(func(c *fiber.Ctx) { c.Path("/new") }), func(s *wiring.Site) {
		s.Expect(s.Send("GET", "/old", "", s.Token("GET", "/other", "")), 401)
		s.ExpectCaller(s.Signed("GET", "/v1/new", ""))
		if !strings.HasSuffix(s.Name(), "not_mounted") { // fasthttp's pool remembers other tests' RequestURI()
			s.ExpectCaller(s.Signed("GET", "/old", ""))
		}
	})
}

func TestFiberTargetRewrittenBeforeTheMiddleware(t *testing.T) {
	wiring.EachSite(t, fiberBehind(func(c *fiber.Ctx) { c.Query("q"); c.Request().RequestURI() }), func(s *wiring.Site) {
		s.ExpectCaller(s.Signed("GET", "/files/a%2Fb?q=1", ""))
		got := s.Signed("GET", "/find?q=x%20y", "")
		if strings.HasSuffix(s.Name(), "/mounted") {
			s.ExpectCaller(got)
			return
		}
		s.Expect(got, 401)
		rig.Contains(s, s.Logged.String(), "RequestURI() on Fiber, has rewritten the query")
	})
}

func TestEchoRemoveTrailingSlash(t *testing.T) {
	build := func(first bool) func(*wiring.Site) wiring.Server {
		return func(s *wiring.Site) wiring.Server {
			e := echo.New()
			e.Pre(echomiddleware.RemoveTrailingSlash())
			e.GET("/me", echo.WrapHandler(s), echo.WrapMiddleware(nethttp.RequireScopes(s.Auth, "admin")))
			if first {
				return wiring.ServeHTTP(nethttp.Middleware(s.Auth)(e))
			}
			return wiring.ServeHTTP(e)
		}
	}
	s := wiring.NewSite(t, core.Config{}, build(false))
	s.Expect(s.Signed("GET", "/me/", ""), 401)
	rig.Contains(t, s.Logged.String(), "RemoveTrailingSlash, has rewritten")

	s = wiring.NewSite(t, core.Config{}, build(true))
	s.ExpectCaller(s.Signed("GET", "/me/", ""))
}

func TestOtherOriginIsNamedInTheLog(t *testing.T) {
	s := wiring.NewSite(t, core.Config{}, func(s *wiring.Site) wiring.Server { return wiring.ServeHTTP(nethttp.Middleware(s.Auth)(s)) })
	signer := wiring.SignerFor(t, s.Auth, core.Login{Subject: "u1"})
	signer.Origin = "http://localhost:5173"
	s.Expect(s.Send("GET", "/me", "", signer.Sign("GET", "/me", ""), "Origin", signer.Origin, "X-Forwarded-Host", "localhost:5173"), 401)
	rig.Contains(t, s.Logged.String(), "an origin that is not in Config.Origins")
}

func TestRequestIsVerifiedOnceAsItArrived(t *testing.T) {
	change := func(r *http.Request) {
		r.Method, r.RequestURI = "PUT", "/other"
		r.Header.Set("Authorization", "Bearer for the next service")
	}
	wiring.EachSite(t, map[string]func(*wiring.Site) wiring.Server{
		"nethttp": func(s *wiring.Site) wiring.Server {
			inner := nethttp.RequireScopes(s.Auth, "admin")(s)
			return wiring.ServeHTTP(nethttp.Middleware(s.Auth)(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				change(r)
				inner.ServeHTTP(w, r)
			})))
		},
		"gin": func(s *wiring.Site) wiring.Server {
			r := gin.New()
			r.POST("/u/:name", ginotp.Middleware(s.Auth), func(c *gin.Context) { change(c.Request) }, ginotp.RequireScopes(s.Auth, "admin"), ginHandler(s))
			return wiring.ServeHTTP(r)
		},
		"fiber": func(s *wiring.Site) wiring.Server {
			app := fiber.New()
			app.Use(fiberotp.Middleware(s.Auth), func(c *fiber.Ctx) error {
				c.Request().RequestURI()
				c.Request().Header.Del("Authorization")
				c.SetUserContext(context.Background())
				return c.Next()
			}, fiberotp.RequireScopes(s.Auth, "admin"), fiberHandler(s))
			return ownServer(app)
		},
	}, func(s *wiring.Site) {
		s.ExpectCaller(s.Signed("POST", "/u/a%40b", "body"))
		user := wiring.SignerFor(s.T, s.Auth, core.Login{Subject: "u2"})
		s.Expect(s.Send("POST", "/u/a%40b", "", user.Sign("POST", "/u/a%40b", "")), 403)
	})
}

func TestAnotherRequestWithTheSameContextNeedsItsOwnToken(t *testing.T) {
	s := wiring.NewSite(t, core.Config{}, func(s *wiring.Site) wiring.Server {
		protect := nethttp.Middleware(s.Auth)
		return wiring.ServeHTTP(protect(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			other := httptest.NewRequestWithContext(r.Context(), "DELETE", "/admin", nil)
			if r.URL.Path == "/with-token" {
				other.Header = r.Header.Clone()
			}
			protect(s).ServeHTTP(w, other)
		})))
	})
	rig.Equal(t, s.Signed("GET", "/with-token", "").Code, core.CodeInvalidToken)
	rig.Equal(t, s.Signed("GET", "/without", "").Code, core.CodeMissingToken)
}

func TestBodyReadByAnEarlierMiddleware(t *testing.T) {
	build := func(after func(r *http.Request, body []byte)) func(*wiring.Site) wiring.Server {
		return func(s *wiring.Site) wiring.Server {
			mux := mounted(s)
			mux.Handle("/", s)
			protected := nethttp.Middleware(s.Auth)(mux)
			return wiring.ServeHTTP(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				body, _ := io.ReadAll(r.Body)
				after(r, body)
				protected.ServeHTTP(w, r)
			}))
		}
	}
	wiring.EachSite(t, map[string]func(*wiring.Site) wiring.Server{
		"left":    build(func(*http.Request, []byte) {}),
		"closed":  build(func(r *http.Request, _ []byte) { _ = r.Body.Close() }),
		"removed": build(func(r *http.Request, _ []byte) { r.Body = http.NoBody }),
		"chunked": build(func(r *http.Request, _ []byte) { r.ContentLength = -1 }),
	}, func(s *wiring.Site) {
		const cause = "an earlier middleware has read the body"
		rig.Contains(s, s.Expect(s.Send("POST", "/auth/login", "{}", ""), 400).Body, cause)
		rig.Contains(s, s.Expect(s.Signed("POST", "/x", "body"), 401).Body, cause)
		if !strings.HasSuffix(s.Name(), "chunked") {
			s.Expect(s.Send("POST", "/x", "added by a thief", s.Token("POST", "/x", "")), 401)
		}
	})
	s := wiring.NewSite(t, core.Config{}, build(func(r *http.Request, body []byte) { r.Body = io.NopCloser(bytes.NewReader(body)) }))
	s.ExpectCaller(s.Signed("POST", "/x", "body"))
}

func TestBodyThatGinHasCachedIsTheOneVerified(t *testing.T) {
	s := wiring.NewSite(t, core.Config{}, func(s *wiring.Site) wiring.Server {
		r := gin.New()
		r.POST("/pay", func(c *gin.Context) {
			_ = c.ShouldBindBodyWith(new(struct{}), binding.JSON)
			c.Request.ContentLength = -1
		}, ginotp.Middleware(s.Auth), ginHandler(s))
		return wiring.ServeHTTP(r)
	})
	s.Expect(s.Send("POST", "/pay", `{"to":"thief"}`, s.Token("POST", "/pay", "")), 401)
	s.ExpectCaller(s.Signed("POST", "/pay", `{"to":"shop"}`))
}

func TestFiberOnErrorMayReturnTheRefusal(t *testing.T) {
	build := func(cfg fiber.Config) func(*wiring.Site) wiring.Server {
		return func(s *wiring.Site) wiring.Server {
			app := fiber.New(cfg)
			app.Use(fiberotp.MiddlewareWith(s.Auth, fiberotp.Options{OnError: func(_ *fiber.Ctx, refusal *core.Error) error { return refusal }}))
			return ownServer(app)
		}
	}
	wiring.EachSite(t, map[string]func(*wiring.Site) wiring.Server{
		"default handler": build(fiber.Config{}),
		"own handler": build(fiber.Config{ErrorHandler: func(c *fiber.Ctx, err error) error {
			refusal, _ := errors.AsType[*core.Error](err)
			return c.Status(refusal.Status).SendString(refusal.Detail)
		}}),
	}, func(s *wiring.Site) {
		got := s.Expect(s.Send("GET", "/me", "", s.Token("GET", "/other", "")), 401)
		rig.Contains(s, got.Header.Get("WWW-Authenticate"), "invalid_token")
		rig.Lacks(s, got.Body, "Config.Origins")
	})
}

func TestNetHTTPHandlerBehindFibersAdaptorSeesTheCaller(t *testing.T) {
	s := wiring.NewSite(t, core.Config{}, func(s *wiring.Site) wiring.Server {
		app := fiber.New()
		app.Use(fiberotp.Middleware(s.Auth))
		app.Get("/me", adaptor.HTTPHandler(s))
		app.Get("/admin", adaptor.HTTPHandler(nethttp.RequireScopes(s.Auth, "admin")(s)))
		return ownServer(app)
	})
	s.ExpectCaller(s.Signed("GET", "/me", ""))
	s.ExpectCaller(s.Signed("GET", "/admin", ""))
}

func TestFiberUnderNetHTTPReadsHeadersAndForms(t *testing.T) {
	for _, cfg := range []fiber.Config{{}, {DisableHeaderNormalizing: true}} {
		s := wiring.NewSite(t, core.Config{TrustedProxies: []string{"127.0.0.1"}}, func(s *wiring.Site) wiring.Server {
			app := fiber.New(cfg)
			app.Use(fiberotp.Middleware(s.Auth), fiberHandler(s))
			return underNetHTTP(app)
		})
		s.Expect(s.Send("GET", "/me", "", "", "X-Forwarded-For", "192.0.2.66", "X-Forwarded-For", "192.0.2.1"), 401)
		rig.Contains(t, s.Logged.String(), "addr=192.0.2.1")
		const form = "--b--\r\n"
		s.ExpectCaller(s.Send("POST", "/me", form, s.Token("POST", "/me", form), "Content-Type", "multipart/form-data; boundary=b"))
	}
}

type sharedStore struct{ core.Store }

type sharedLedger struct{ core.Ledger }

func TestFiberPreforkWithStateInMemoryIsLogged(t *testing.T) {
	logged := func(cfg core.Config, prefork bool) string {
		return wiring.NewSite(t, cfg, func(s *wiring.Site) wiring.Server {
			app, sub := fiber.New(fiber.Config{Prefork: prefork}), fiber.New()
			fiberotp.Mount(sub.Group("/v1"), s.Auth)
			app.Mount("/api", sub)
			app.Use(fiberotp.Middleware(s.Auth))
			return nil
		}).Logged.String()
	}
	store, ledger := sharedStore{core.NewMemoryStore(0)}, sharedLedger{core.NewMemoryLedger(0)}
	rig.Contains(t, logged(core.Config{}, true), "level=ERROR", "turn Prefork off", "Config.Store Config.Ledger")
	rig.Contains(t, logged(core.Config{Store: store}, true), "in_memory=Config.Ledger")
	rig.Equal(t, logged(core.Config{Store: store, Ledger: ledger}, true), "")
	rig.Equal(t, logged(core.Config{}, false), "")

	t.Setenv("FIBER_PREFORK_CHILD", "1") // what an app without Mount has to go by
	rig.Equal(t, strings.Count(logged(core.Config{}, false), "turn Prefork off"), 1)
}
