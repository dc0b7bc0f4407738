package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp"
	"github.com/otjwt/otjwt/ginotp"
	"github.com/otjwt/otjwt/nethttp"
)

const (
	readHeaderTimeout = 10 * time.Second
	requestTimeout    = time.Minute
	idleTimeout       = 2 * time.Minute
	maxHeaderBytes    = 32 << 10
	// Fiber holds each body in memory before any middleware runs, so strangers
	// can make it hold the product of these two. In public, set them lower.
	fiberBodyBytes   = 16 << 20
	fiberConnections = 512

	echoPrefix = "/api/echo/"
)

type server interface {
	Serve(net.Listener) error
	Shutdown(context.Context) error
}

var frameworks = map[string]func(*core.Auth, *metrics, core.Policy) server{"nethttp": newNetHTTP, "gin": newGin, "fiber": newFiber}

type (
	whoAnswer struct {
		Subject string `json:"subject"`
	}
	echoAnswer struct {
		SHA256 string `json:"sha256"`
	}
)

func digest(body io.Reader) (echoAnswer, error) {
	sum := sha256.New()
	_, err := io.Copy(sum, body)
	return echoAnswer{hex.EncodeToString(sum.Sum(nil))}, err
}

func withTimeouts(handler http.Handler) server {
	return &http.Server{
		Handler: handler, MaxHeaderBytes: maxHeaderBytes, ReadHeaderTimeout: readHeaderTimeout,
		ReadTimeout: requestTimeout, WriteTimeout: requestTimeout, IdleTimeout: idleTimeout,
	}
}

func writeJSON[T whoAnswer | echoAnswer](w http.ResponseWriter, answer T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(answer)
}

func serveEcho(w http.ResponseWriter, r *http.Request) {
	answer, err := digest(r.Body)
	if err != nil {
		http.Error(w, "the body could not be read", http.StatusBadRequest)
		return
	}
	writeJSON(w, answer)
}

func newNetHTTP(auth *core.Auth, counters *metrics, sensitive core.Policy) server {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") })
	mux.HandleFunc("GET /metrics", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", metricsType)
		_, _ = w.Write(counters.text())
	})
	nethttp.Mount(mux, auth)

	protect := nethttp.Middleware(auth)
	who := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { writeJSON(w, whoAnswer{nethttp.Identity(r).Subject}) })
	mux.Handle("GET /api/me", protect(who))
	mux.Handle("GET /api/admin", nethttp.RequireScopes(auth, "admin")(who))
	mux.Handle("GET /api/sensitive", nethttp.MiddlewareWith(auth, nethttp.Options{Policy: sensitive})(who))
	echo := protect(http.HandlerFunc(serveEcho))
	return withTimeouts(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, echoPrefix) { // the mux would redirect a path such as /a//b
			echo.ServeHTTP(w, r)
		} else {
			mux.ServeHTTP(w, r)
		}
	}))
}

func newGin(auth *core.Auth, counters *metrics, sensitive core.Policy) server {
	gin.SetMode(gin.ReleaseMode)
	r := gin.New()
	r.GET("/healthz", func(c *gin.Context) { c.String(http.StatusOK, "ok\n") })
	r.GET("/metrics", func(c *gin.Context) { c.Data(http.StatusOK, metricsType, counters.text()) })
	ginotp.Mount(r, auth)

	who := func(c *gin.Context) { c.JSON(http.StatusOK, whoAnswer{ginotp.Identity(c).Subject}) }
	api := r.Group("/api", ginotp.Middleware(auth))
	api.GET("/me", who)
	api.GET("/admin", ginotp.RequireScopes(auth, "admin"), who)
	api.GET("/sensitive", ginotp.MiddlewareWith(auth, ginotp.Options{Policy: sensitive}), who)
	// Any would leave out the methods that Gin has no name for.
	r.NoRoute(func(c *gin.Context) {
		if !strings.HasPrefix(c.Request.URL.Path, echoPrefix) {
			c.Abort()
		}
	}, ginotp.Middleware(auth), func(c *gin.Context) {
		c.Status(http.StatusOK)
		serveEcho(c.Writer, c.Request)
	})
	return withTimeouts(r)
}

type fiberServer struct{ app *fiber.App }

func (s fiberServer) Serve(l net.Listener) error { return s.app.Listener(l) }

func (s fiberServer) Shutdown(ctx context.Context) error { return s.app.ShutdownWithContext(ctx) }

// moreMethods are those of WebDAV and other extensions. Fiber answers 400 to a
// method that it has not been told of, before any route or middleware.
const moreMethods = `ACL BASELINE-CONTROL BIND CHECKIN CHECKOUT COPY LABEL LINK LOCK MERGE MKACTIVITY MKCALENDAR MKCOL
	MKREDIRECTREF MKWORKSPACE MOVE ORDERPATCH PROPFIND PROPPATCH PURGE QUERY REBIND REPORT SEARCH UNBIND UNCHECKOUT
	UNLINK UNLOCK UPDATE UPDATEREDIRECTREF VERSION-CONTROL`

func newFiber(auth *core.Auth, counters *metrics, sensitive core.Policy) server {
	app := fiber.New(fiber.Config{
		DisableStartupMessage: true, StrictRouting: true, CaseSensitive: true,
		ReadBufferSize: maxHeaderBytes, BodyLimit: fiberBodyBytes, Concurrency: fiberConnections,
		ReadTimeout: requestTimeout, WriteTimeout: requestTimeout, IdleTimeout: idleTimeout,
		RequestMethods: slices.Concat(fiber.DefaultMethods, strings.Fields(moreMethods)),
	})
	app.Get("/healthz", func(c *fiber.Ctx) error { return c.SendString("ok\n") })
	app.Get("/metrics", func(c *fiber.Ctx) error {
		c.Set(fiber.HeaderContentType, metricsType)
		return c.Send(counters.text())
	})
	fiberotp.Mount(app, auth)

	who := func(c *fiber.Ctx) error { return c.JSON(whoAnswer{fiberotp.Identity(c).Subject}) }
	api := app.Group("/api", fiberotp.Middleware(auth))
	api.Get("/me", who)
	api.Get("/admin", fiberotp.RequireScopes(auth, "admin"), who)
	api.Get("/sensitive", fiberotp.MiddlewareWith(auth, fiberotp.Options{Policy: sensitive}), who)
	api.All("/echo/*", func(c *fiber.Ctx) error {
		answer, err := digest(bytes.NewReader(c.BodyRaw()))
		if err != nil {
			return err
		}
		return c.JSON(answer)
	})
	return fiberServer{app}
}
