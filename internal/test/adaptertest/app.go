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

	"github.com/coder/websocket"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

// Guard is one middleware, in terms that fit every adapter.
type Guard struct {
	Policy             core.Policy
	SkipBearer, Custom bool
}

// URLToken guards /events and /socket.
var URLToken = Guard{Policy: core.Policy{AllowURLToken: true}}

// Guarded lists the prefixes below which the app's one plain handler is served.
var Guarded = map[string][]Guard{
	"/api/":       {{}},
	"/twice/":     {{}, {}},
	"/admin/":     {{}, {Policy: core.Policy{Scopes: []string{"admin", "read"}}}},
	"/scoped/":    {{Policy: core.Policy{Scopes: []string{"admin"}}}},
	"/optional/":  {{Policy: core.Policy{Optional: true}}},
	"/optadmin/":  {{Policy: core.Policy{Optional: true, Scopes: []string{"admin"}}}},
	"/skip/":      {{SkipBearer: true}},
	"/custom/":    {{Custom: true}},
	"/url/":       {URLToken},
	"/urladmin/":  {URLToken, {Policy: core.Policy{Scopes: []string{"admin"}}}},
	"/covered/":   {{}, {Policy: core.Policy{RequireCoveredBody: true}}},
	"/slow/":      {{Policy: core.Policy{MaxAge: 5 * minute}}},
	"/fresh/":     {{Policy: core.Policy{MaxLoginAge: 5 * minute}}},
	"/optfresh/":  {{Policy: core.Policy{Optional: true, MaxLoginAge: 5 * minute}}},
	"/thenfresh/": {{Policy: core.Policy{Optional: true}}, {Policy: core.Policy{MaxLoginAge: 5 * minute}}},
	"/hasty/":     {{}, {Policy: core.Policy{MaxAge: 2 * second}}},
}

// OnlyScopes reports whether g is to be made with RequireScopes.
func (g Guard) OnlyScopes() bool { return len(g.Policy.Scopes) > 0 && !g.Policy.Optional }

// Plain reports whether g is to be made with Middleware.
func (g Guard) Plain() bool { return fmt.Sprint(g) == fmt.Sprint(Guard{}) }

// Claims are what the plain handler decodes.
type Claims struct {
	Tenant string   `json:"tenant,omitempty"`
	Roles  []string `json:"roles,omitempty"`
}

// seen is what the plain handler saw.
type seen struct {
	Subject, FromContext, Body string
	Scopes                     []string
	Claims                     Claims
}

// App is the application that each framework serves.
type App struct {
	Auth    *core.Auth
	handled atomic.Int64
	release chan struct{} // lets /events finish
}

func digest(body string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(body))) }

// Handle is the plain handler. It returns the body of the response.
func (a *App) Handle(ctx context.Context, id *core.Identity, c Claims, body []byte) []byte {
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

// BrowserLogin is what /issue logs in.
var BrowserLogin = core.Login{Subject: "browser"}

// IsBearer is the Skip of a Guard with SkipBearer.
func IsBearer(authorization string) bool { return strings.HasPrefix(authorization, "Bearer ") }

func serveUpload(w http.ResponseWriter, r *http.Request) {
	file, _, err := r.FormFile("file")
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	_, _ = io.Copy(w, file)
}

func (a *App) serveEvents(w http.ResponseWriter, r *http.Request) {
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

// Middleware is g on net/http.
func (a *App) Middleware(g Guard) func(http.Handler) http.Handler {
	options := nethttp.Options{Policy: g.Policy}
	if g.SkipBearer {
		options.Skip = func(r *http.Request) bool { return IsBearer(r.Header.Get("Authorization")) }
	}
	if g.Custom {
		options.OnError = func(w http.ResponseWriter, _ *http.Request, e *core.Error) {
			_, _ = io.WriteString(w, "custom "+string(e.Code))
		}
	}
	switch {
	case g.Plain():
		return nethttp.Middleware(a.Auth)
	case g.OnlyScopes():
		return nethttp.RequireScopes(a.Auth, g.Policy.Scopes...)
	default:
		return nethttp.MiddlewareWith(a.Auth, options)
	}
}

// ServeHTTP is the plain handler on net/http.
func (a *App) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	c, _ := nethttp.Claims[Claims](r)
	_, _ = w.Write(a.Handle(r.Context(), nethttp.Identity(r), c, body))
}

// Route is a path beside those of [Guarded], behind one middleware.
type Route struct {
	Guard   Guard
	Handler http.Handler
}

// Routes are for the frameworks that take net/http handlers.
func (a *App) Routes() map[string]Route {
	return map[string]Route{
		"/upload": {Guard{}, http.HandlerFunc(serveUpload)},
		"/events": {URLToken, http.HandlerFunc(a.serveEvents)},
		"/socket": {URLToken, http.HandlerFunc(serveSocket)},
		"/moved":  {Guard{}, http.RedirectHandler("/api/new", http.StatusTemporaryRedirect)},
	}
}

// ServeIssue is /issue on net/http.
func (a *App) ServeIssue(w http.ResponseWriter, r *http.Request) {
	grant, _ := nethttp.IssueWithCookie(w, r, a.Auth, BrowserLogin)
	_ = json.NewEncoder(w).Encode(grant)
}

// StreamEvents is /events on fasthttp.
func (a *App) StreamEvents(id *core.Identity) func(*bufio.Writer) {
	return func(w *bufio.Writer) {
		_, _ = fmt.Fprintf(w, "data: %s\n\n", id.Subject)
		_ = w.Flush()
		<-a.release
	}
}

// UpgradeSocket is /socket on fasthttp. It sets the headers of a 101, and returns
// what is to take over the connection.
func UpgradeSocket(id *core.Identity, key string, setHeader func(name, value string)) func(net.Conn) {
	accept := sha1.Sum([]byte(key + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"))
	setHeader("Upgrade", "websocket")
	setHeader("Connection", "Upgrade")
	setHeader("Sec-WebSocket-Accept", base64.StdEncoding.EncodeToString(accept[:]))
	return func(conn net.Conn) {
		_, _ = conn.Write(append([]byte{0x81, byte(len(id.Subject))}, id.Subject...)) // one text frame
	}
}
