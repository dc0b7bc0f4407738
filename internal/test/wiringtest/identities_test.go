package wiringtest

import (
	"context"
	"net/http"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/gofiber/fiber/v2"
	"github.com/gofiber/fiber/v2/middleware/adaptor"
	"github.com/valyala/fasthttp"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp"
	"github.com/otjwt/otjwt/ginotp"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/wiring"
	"github.com/otjwt/otjwt/nethttp"
)

// These tests are about contexts and memory that outlast a request.

func TestNoIdentityIsInherited(t *testing.T) {
	under := func(parent context.Context, h http.Handler) wiring.Server {
		return wiring.ServeHTTP(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { h.ServeHTTP(w, r.WithContext(parent)) }))
	}
	onFiber := func(inherit func(*fiber.Ctx, context.Context)) wiring.Heir {
		return func(s *wiring.Site, parent context.Context, policy core.Policy) wiring.Server {
			app := fiber.New()
			app.Use(func(c *fiber.Ctx) error { inherit(c, parent); return c.Next() }, fiberotp.MiddlewareWith(s.Auth, fiberotp.Options{Policy: policy}))
			fiberotp.Mount(app, s.Auth)
			app.Use(func(c *fiber.Ctx) error {
				if id := fiberotp.Identity(c); id != nil {
					return c.SendString(id.Subject)
				}
				return nil
			})
			return ownServer(app)
		}
	}
	wiring.InheritsNothing(t, map[string]wiring.Heir{
		"nethttp": func(s *wiring.Site, parent context.Context, policy core.Policy) wiring.Server {
			mux := mounted(s)
			mux.Handle("/", s)
			return under(parent, nethttp.MiddlewareWith(s.Auth, nethttp.Options{Policy: policy})(mux))
		},
		"gin": func(s *wiring.Site, parent context.Context, policy core.Policy) wiring.Server {
			r := gin.New()
			ginotp.Mount(r.Use(ginotp.MiddlewareWith(s.Auth, ginotp.Options{Policy: policy})), s.Auth)
			r.GET("/me", ginHandler(s))
			return under(parent, r)
		},
		"fiber": onFiber((*fiber.Ctx).SetUserContext),
		"fiber's values": onFiber(func(c *fiber.Ctx, parent context.Context) {
			// Fiber's copy panics at context.Background, so this chain ends in a RequestCtx.
			adaptor.CopyContextToFiberContext(core.WithIdentity(c.Context(), core.IdentityFrom(parent)), c.Context())
		}),
	})
}

// RequestCtx.Init is for servers other than fasthttp's own, and leaves the values.
func TestFiberForgetsTheLastRequestOfAReusedContext(t *testing.T) {
	s := wiring.NewSite(t, core.Config{}, func(s *wiring.Site) wiring.Server {
		app := fiber.New()
		app.Get("/me", fiberotp.Middleware(s.Auth), fiberHandler(s))
		app.Get("/open", fiberotp.MiddlewareWith(s.Auth, fiberotp.Options{Skip: func(*fiber.Ctx) bool { return true }}), fiberHandler(s))
		var reused fasthttp.RequestCtx
		serve := app.Handler()
		return wiring.ServeConn((&fasthttp.Server{Handler: func(ctx *fasthttp.RequestCtx) {
			reused.Response.Reset()
			reused.Init(&ctx.Request, nil, nil)
			serve(&reused)
			reused.Response.CopyTo(&ctx.Response)
		}}).ServeConn)
	})
	token := s.Token("GET", "/me", "")
	s.ExpectCaller(s.Send("GET", "/me", "", token))
	rig.Equal(t, s.Send("GET", "/me", "", token).Code, core.CodeTokenReplayed)
	s.ExpectCaller(s.Signed("GET", "/me", ""))
	rig.Equal(t, s.Send("GET", "/me", "", "").Code, core.CodeMissingToken)
	s.ExpectCaller(s.Signed("GET", "/me", ""))
	rig.Equal(t, s.Expect(s.Send("GET", "/open", "", ""), 200).Body, "")
}

func TestIdentityFromNetHTTPUnderFiberMayBeKept(t *testing.T) {
	var kept []*core.Identity
	keep := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { kept = append(kept, nethttp.Identity(r)) })
	s := wiring.NewSite(t, core.Config{}, func(s *wiring.Site) wiring.Server {
		app := fiber.New()
		app.Use(adaptor.HTTPHandler(nethttp.Middleware(s.Auth)(keep)))
		return ownServer(app)
	})
	var pipelined strings.Builder
	for _, subject := range []string{"u1", "u2"} {
		token := wiring.SignerFor(t, s.Auth, core.Login{Subject: subject}).Sign("GET", "/me", "")
		pipelined.WriteString("GET /me HTTP/1.1\r\nHost: example.com\r\nAuthorization: " + token + "\r\n\r\n")
	}
	s.Serve(pipelined.String())
	rig.Equal(t, len(kept), 2)
	for _, id := range kept {
		claims, err := core.Claims[struct{ Sub string }](id)
		rig.OK(t, err)
		rig.Equal(t, claims.Sub, id.Subject)
	}
}
