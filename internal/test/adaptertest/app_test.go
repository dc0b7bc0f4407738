package adaptertest

import (
	"bufio"
	"context"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/coder/websocket"
	"github.com/gin-gonic/gin"
	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp"
	"github.com/otjwt/otjwt/ginotp"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/nethttp"
)

// guard is one middleware, in terms that fit every adapter.
type guard struct {
	policy             core.Policy
	skipBearer, custom bool
}

var urlToken = guard{policy: core.Policy{AllowURLToken: true}}

// guarded lists the prefixes below which the app's one plain handler is served.
var guarded = map[string][]guard{
	"/api/":      {{}},
	"/twice/":    {{}, {}},
	"/admin/":    {{}, {policy: core.Policy{Scopes: []string{"admin", "read"}}}},
	"/scoped/":   {{policy: core.Policy{Scopes: []string{"admin"}}}},
	"/optional/": {{policy: core.Policy{Optional: true}}},
	"/optadmin/": {{policy: core.Policy{Optional: true, Scopes: []string{"admin"}}}},
	"/skip/":     {{skipBearer: true}},
	"/custom/":   {{custom: true}},
	"/url/":      {urlToken},
	"/urladmin/": {urlToken, {policy: core.Policy{Scopes: []string{"admin"}}}},
	"/covered/":  {{}, {policy: core.Policy{RequireCoveredBody: true}}},
	"/slow/":     {{policy: core.Policy{MaxAge: 5 * minute}}},
	"/hasty/":    {{}, {policy: core.Policy{MaxAge: 2 * second}}},
}

func (g guard) onlyScopes() bool { return len(g.policy.Scopes) > 0 && !g.policy.Optional }

func (g guard) plain() bool { return fmt.Sprint(g) == fmt.Sprint(guard{}) }

type claims struct {
	Tenant string   `json:"tenant,omitempty"`
	Roles  []string `json:"roles,omitempty"`
}

// seen is what the plain handler saw.
type seen struct {
	Subject, FromContext, Body string
	Scopes                     []string
	Claims                     claims
}

// app is the application that each framework serves.
type app struct {
	auth    *core.Auth
	handled atomic.Int64
	release chan struct{} // lets /events finish
}

func digest(body string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(body))) }

func (a *app) handle(ctx context.Context, id *core.Identity, c claims, body []byte) []byte {
	a.handled.Add(1)
	s := seen{Body: digest(string(body)), Scopes: id.Scopes(), Claims: c}
	if id != nil {
		s.Subject, s.FromContext = id.Subject, core.IdentityFrom(ctx).Subject
	}
	out, _ := json.Marshal(s)
	// No other request may see any of this.
	clear(s.Scopes)
	clear(c.Roles)
	if id != nil {
		id.Subject = "changed by a handler"
	}
	return out
}

var browserLogin = core.Login{Subject: "browser"}

func isBearer(authorization string) bool { return strings.HasPrefix(authorization, "Bearer ") }

// These handlers are the same for net/http and Gin.

func serveUpload(w http.ResponseWriter, r *http.Request) {
	file, _, err := r.FormFile("file")
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	_, _ = io.Copy(w, file)
}

func (a *app) serveEvents(w http.ResponseWriter, r *http.Request) {
	_, _ = fmt.Fprintf(w, "data: %s\n\n", core.IdentityFrom(r.Context()).Subject)
	w.(http.Flusher).Flush()
	<-a.release
}

func serveSocket(w http.ResponseWriter, r *http.Request) {
	if conn, err := websocket.Accept(w, r, nil); err == nil {
		_ = conn.Write(r.Context(), websocket.MessageText, []byte(core.IdentityFrom(r.Context()).Subject))
		_ = conn.Close(websocket.StatusNormalClosure, "")
	}
}

func (a *app) netHTTP() http.Handler {
	protect := func(h http.Handler, guards ...guard) http.Handler {
		for i := len(guards) - 1; i >= 0; i-- {
			g, options := guards[i], nethttp.Options{Policy: guards[i].policy}
			if g.skipBearer {
				options.Skip = func(r *http.Request) bool { return isBearer(r.Header.Get("Authorization")) }
			}
			if g.custom {
				options.OnError = func(w http.ResponseWriter, _ *http.Request, e *core.Error) {
					_, _ = io.WriteString(w, "custom "+string(e.Code))
				}
			}
			switch {
			case g.plain():
				h = nethttp.Middleware(a.auth)(h)
			case g.onlyScopes():
				h = nethttp.RequireScopes(a.auth, g.policy.Scopes...)(h)
			default:
				h = nethttp.MiddlewareWith(a.auth, options)(h)
			}
		}
		return h
	}
	plain := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		c, _ := nethttp.Claims[claims](r)
		_, _ = w.Write(a.handle(r.Context(), nethttp.Identity(r), c, body))
	})
	mux := http.NewServeMux()
	nethttp.Mount(mux, a.auth)
	mux.Handle("/nested/", http.StripPrefix("/nested", protect(plain, guard{})))
	mux.Handle("/upload", protect(http.HandlerFunc(serveUpload), guard{}))
	mux.Handle("/events", protect(http.HandlerFunc(a.serveEvents), urlToken))
	mux.Handle("/socket", protect(http.HandlerFunc(serveSocket), urlToken))
	mux.Handle("/moved", protect(http.RedirectHandler("/api/new", http.StatusTemporaryRedirect), guard{}))
	mux.HandleFunc("/issue", func(w http.ResponseWriter, r *http.Request) {
		grant, _ := nethttp.IssueWithCookie(w, r, a.auth, browserLogin)
		_ = json.NewEncoder(w).Encode(grant)
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for prefix, guards := range guarded {
			if strings.HasPrefix(r.URL.Path, prefix) { // the mux would clean the path
				protect(plain, guards...).ServeHTTP(w, r)
				return
			}
		}
		mux.ServeHTTP(w, r)
	})
}

func init() { gin.SetMode(gin.ReleaseMode) }

func (a *app) gin() http.Handler {
	protect := func(h gin.HandlerFunc, guards ...guard) (chain []gin.HandlerFunc) {
		for _, g := range guards {
			options := ginotp.Options{Policy: g.policy}
			if g.skipBearer {
				options.Skip = func(c *gin.Context) bool { return isBearer(c.GetHeader("Authorization")) }
			}
			if g.custom {
				options.OnError = func(c *gin.Context, e *core.Error) { _, _ = c.Writer.WriteString("custom " + string(e.Code)) }
			}
			switch {
			case g.plain():
				chain = append(chain, ginotp.Middleware(a.auth))
			case g.onlyScopes():
				chain = append(chain, ginotp.RequireScopes(a.auth, g.policy.Scopes...))
			default:
				chain = append(chain, ginotp.MiddlewareWith(a.auth, options))
			}
		}
		return append(chain, h)
	}
	plain := func(c *gin.Context) {
		body, _ := c.GetRawData()
		custom, _ := ginotp.Claims[claims](c)
		c.Data(http.StatusOK, "application/json", a.handle(c.Request.Context(), ginotp.Identity(c), custom, body))
	}
	r := gin.New()
	ginotp.Mount(r, a.auth)
	for prefix, guards := range guarded {
		r.Any(prefix+"*rest", protect(plain, guards...)...)
	}
	r.Group("/nested", ginotp.Middleware(a.auth)).Any("/x", plain)
	r.POST("/upload", protect(gin.WrapF(serveUpload), guard{})...)
	r.GET("/events", protect(gin.WrapF(a.serveEvents), urlToken)...)
	r.GET("/socket", protect(gin.WrapF(serveSocket), urlToken)...)
	r.Any("/moved", protect(func(c *gin.Context) { c.Redirect(http.StatusTemporaryRedirect, "/api/new") }, guard{})...)
	r.POST("/issue", func(c *gin.Context) {
		grant, _ := ginotp.IssueWithCookie(c, a.auth, browserLogin)
		c.JSON(http.StatusOK, grant)
	})
	return r
}

func (a *app) fiberPlain(c *fiber.Ctx) error {
	custom, _ := fiberotp.Claims[claims](c)
	var body []byte
	if c.App().Config().StreamRequestBody && c.Request().Header.ContentLength() > 0 {
		body, _ = io.ReadAll(c.Context().RequestBodyStream())
	} else {
		body = c.BodyRaw()
	}
	return c.Send(a.handle(c.UserContext(), fiberotp.Identity(c), custom, body))
}

func fiberUpload(c *fiber.Ctx) error {
	header, err := c.FormFile("file")
	if err != nil {
		return err
	}
	file, err := header.Open()
	if err != nil {
		return err
	}
	return c.SendStream(file)
}

func (a *app) fiber(cfg fiber.Config) *fiber.App {
	protect := func(h fiber.Handler, guards ...guard) (chain []fiber.Handler) {
		for _, g := range guards {
			options := fiberotp.Options{Policy: g.policy}
			if g.skipBearer {
				options.Skip = func(c *fiber.Ctx) bool { return isBearer(c.Get("Authorization")) }
			}
			if g.custom {
				options.OnError = func(c *fiber.Ctx, e *core.Error) error { return c.SendString("custom " + string(e.Code)) }
			}
			switch {
			case g.plain():
				chain = append(chain, fiberotp.Middleware(a.auth))
			case g.onlyScopes():
				chain = append(chain, fiberotp.RequireScopes(a.auth, g.policy.Scopes...))
			default:
				chain = append(chain, fiberotp.MiddlewareWith(a.auth, options))
			}
		}
		return append(chain, h)
	}
	cfg.DisableStartupMessage = true
	f := fiber.New(cfg)
	fiberotp.Mount(f, a.auth)
	for prefix, guards := range guarded {
		f.All(prefix+"*", protect(a.fiberPlain, guards...)...)
	}
	sub := fiber.New()
	sub.Use(fiberotp.Middleware(a.auth)).All("/x", a.fiberPlain)
	f.Mount("/nested", sub)
	f.Post("/upload", protect(fiberUpload, guard{})...)
	f.Get("/events", protect(func(c *fiber.Ctx) error {
		id := fiberotp.Identity(c)
		c.Context().SetBodyStreamWriter(func(w *bufio.Writer) {
			_, _ = fmt.Fprintf(w, "data: %s\n\n", id.Subject)
			_ = w.Flush()
			<-a.release
		})
		return nil
	}, urlToken)...)
	f.Get("/socket", protect(func(c *fiber.Ctx) error {
		id := fiberotp.Identity(c)
		accept := sha1.Sum([]byte(c.Get("Sec-WebSocket-Key") + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"))
		c.Set("Upgrade", "websocket")
		c.Set("Connection", "Upgrade")
		c.Set("Sec-WebSocket-Accept", base64.StdEncoding.EncodeToString(accept[:]))
		c.Status(http.StatusSwitchingProtocols).Context().Hijack(func(conn net.Conn) {
			_, _ = conn.Write(append([]byte{0x81, byte(len(id.Subject))}, id.Subject...)) // one text frame
		})
		return nil
	}, urlToken)...)
	f.All("/moved", protect(func(c *fiber.Ctx) error { return c.Redirect("/api/new", http.StatusTemporaryRedirect) }, guard{})...)
	f.Post("/issue", func(c *fiber.Ctx) error {
		grant, _ := fiberotp.IssueWithCookie(c, a.auth, browserLogin)
		return c.JSON(grant)
	})
	return f
}

func serveHTTP(t *testing.T, l net.Listener, h http.Handler) {
	server := &http.Server{Handler: h, Protocols: new(http.Protocols)}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	go func() { _ = server.Serve(l) }()
	t.Cleanup(func() { rig.OK(t, server.Close()) })
}

func serveFiber(t *testing.T, l net.Listener, f *fiber.App) {
	go func() { _ = f.Listener(l) }()
	t.Cleanup(func() { _ = l.Close() })
}

type framework struct {
	name  string
	serve func(*testing.T, net.Listener, *app)
}

var (
	netHTTP      = framework{"nethttp", func(t *testing.T, l net.Listener, a *app) { serveHTTP(t, l, a.netHTTP()) }}
	ginGonic     = framework{"gin", func(t *testing.T, l net.Listener, a *app) { serveHTTP(t, l, a.gin()) }}
	defaultFiber = framework{"fiber", func(t *testing.T, l net.Listener, a *app) { serveFiber(t, l, a.fiber(fiber.Config{})) }}
	streamFiber  = framework{"fiber-streaming", func(t *testing.T, l net.Listener, a *app) {
		serveFiber(t, l, a.fiber(fiber.Config{StreamRequestBody: true, ReadBufferSize: 128 << 10}))
	}}
	frameworks = []framework{netHTTP, ginGonic, defaultFiber, streamFiber}
)
