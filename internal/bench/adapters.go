package main

import (
	"fmt"
	"net/http"

	"github.com/gin-gonic/gin"
	"github.com/go-chi/jwtauth/v5"
	jwtware "github.com/gofiber/contrib/jwt"
	"github.com/gofiber/fiber/v2"
	"github.com/valyala/fasthttp"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp"
	"github.com/otjwt/otjwt/ginotp"
	"github.com/otjwt/otjwt/nethttp"
)

// adapters holds, for each framework, ours and then its bearer peer. Each takes
// a request through middleware to a handler that answers 204, with no network.
var adapters = []struct {
	name, peerName string
	ours, peer     func() workload
}{
	{"nethttp", "go-chi/jwtauth",
		withAuth(func(auth *core.Auth) func(http.Header) { return serveHTTP(nethttp.Middleware(auth)(noContent)) }),
		withBearer(func() func(http.Header) {
			ja := jwtauth.New("HS256", bearerKey, nil)
			return serveHTTP(jwtauth.Verifier(ja)(jwtauth.Authenticator(ja)(noContent)))
		})},
	{"ginotp", "golang-jwt in a Gin handler",
		withAuth(func(auth *core.Auth) func(http.Header) { return serveGin(ginotp.Middleware(auth)) }),
		withBearer(func() func(http.Header) {
			return serveGin(func(c *gin.Context) { c.Set("claims", must(verifyBearer(c.GetHeader("Authorization")))) })
		})},
	{"fiberotp", "gofiber/contrib/jwt",
		withAuth(func(auth *core.Auth) func(http.Header) { return serveFiber(fiberotp.Middleware(auth)) }),
		withBearer(func() func(http.Header) {
			return serveFiber(jwtware.New(jwtware.Config{SigningKey: jwtware.SigningKey{JWTAlg: jwtware.HS256, Key: bearerKey}}))
		})},
}

func withAuth(serve func(*core.Auth) func(http.Header)) func() workload {
	return func() workload {
		auth := newAuth(core.Config{})
		return workload{oneTimeSource(auth, 1), serve(auth), auth.Close}
	}
}

func withBearer(serve func() func(http.Header)) func() workload {
	return func() workload { return workload{bearerSource(), serve(), func() {}} }
}

var noContent = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })

func checkStatus(status int) {
	if status != http.StatusNoContent {
		panic(fmt.Sprint("the handler was not reached: status ", status))
	}
}

type statusWriter struct{ status int }

func (*statusWriter) Header() http.Header         { return http.Header{} }
func (*statusWriter) Write(p []byte) (int, error) { return len(p), nil }
func (w *statusWriter) WriteHeader(status int)    { w.status = status }

func serveHTTP(handler http.Handler) func(http.Header) {
	w, req := new(statusWriter), template.Clone(ctx)
	req.RequestURI, req.RemoteAddr = path, "192.0.2.1:1234"
	return func(h http.Header) {
		w.status, req.Header = 0, h
		handler.ServeHTTP(w, req)
		checkStatus(w.status)
	}
}

func serveGin(middleware gin.HandlerFunc) func(http.Header) {
	gin.SetMode(gin.ReleaseMode)
	r := gin.New()
	r.GET(path, middleware, func(c *gin.Context) { c.Status(http.StatusNoContent) })
	return serveHTTP(r)
}

func serveFiber(middleware fiber.Handler) func(http.Header) {
	app := fiber.New()
	app.Get(path, middleware, func(c *fiber.Ctx) error { c.Status(http.StatusNoContent); return nil })
	handler, c := app.Handler(), new(fasthttp.RequestCtx)
	c.Init(new(fasthttp.Request), nil, nil)
	c.Request.SetRequestURI(path)
	return func(h http.Header) {
		c.ResetUserValues()
		c.Response.Reset()
		c.Request.Header.Set("Authorization", h["Authorization"][0])
		handler(c)
		checkStatus(c.Response.StatusCode())
	}
}
