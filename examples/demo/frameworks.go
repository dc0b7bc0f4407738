package main

import (
	"net"
	"net/http"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp"
	"github.com/otjwt/otjwt/ginotp"
	"github.com/otjwt/otjwt/nethttp"
)

// framework serves /orders, which answers with the caller's subject, until its
// listener is closed.
type framework struct {
	name  string
	serve func(net.Listener, *core.Auth) error
}

var frameworks = []framework{{"net/http", serveNetHTTP}, {"Gin", serveGin}, {"Fiber", serveFiber}}

func serveNetHTTP(l net.Listener, auth *core.Auth) error {
	mux := http.NewServeMux()
	nethttp.Mount(mux, auth)
	mux.HandleFunc("/orders", func(w http.ResponseWriter, r *http.Request) {
		_, _ = w.Write([]byte(nethttp.Identity(r).Subject))
	})
	return (&http.Server{Handler: nethttp.Middleware(auth)(mux), ReadTimeout: time.Minute}).Serve(l)
}

func serveGin(l net.Listener, auth *core.Auth) error {
	gin.SetMode(gin.ReleaseMode)
	r := gin.New()
	ginotp.Mount(r, auth)
	r.Use(ginotp.Middleware(auth))
	r.Any("/orders", func(c *gin.Context) { c.String(http.StatusOK, "%s", ginotp.Identity(c).Subject) })
	return r.RunListener(l)
}

func serveFiber(l net.Listener, auth *core.Auth) error {
	app := fiber.New(fiber.Config{DisableStartupMessage: true})
	fiberotp.Mount(app, auth)
	app.Use(fiberotp.Middleware(auth))
	app.All("/orders", func(c *fiber.Ctx) error { return c.SendString(fiberotp.Identity(c).Subject) })
	return app.Listener(l)
}
