package browser_test

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/otjwt/otjwt/clienttransport/browser"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

// fixtureOptions is what a JavaScript test asks for; see test/support.js.
type fixtureOptions struct {
	Mode core.Mode
	Host string // the name that clients call it by
	TLS  bool
	CORS string // the one origin that may read its answers
	// Proxy is the origin of a proxy in front of it, which is then the only one that it accepts.
	Proxy string
	// Further gives it a second origin, which shares its sessions.
	Further bool
	// Unmounted leaves out Mount. "bare" does no more, "guarded" puts the
	// middleware in front of the endpoints' paths, and "page" a catch-all page.
	Unmounted string
	sessionOptions
}

// fixture is a real otjwt server whose clock and application a test steers.
type fixture struct {
	auth    *core.Auth
	ahead   atomic.Int64 // ms
	outages atomic.Int64 // how many more times Authorize fails

	mu     sync.Mutex
	counts map[string]int // events, refusals and "handled"
}

// startFixtures returns a URL that starts a new fixture for each POST, so that
// no two tests share a clock.
func startFixtures(t *testing.T) string {
	t.Helper()
	factory := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		options := fixtureOptions{Host: "127.0.0.1"}
		err := json.NewDecoder(r.Body).Decode(&options)
		if err == nil {
			err = startFixture(t, options, w)
		}
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
		}
	}))
	t.Cleanup(factory.Close)
	return factory.URL
}

func startFixture(t *testing.T, options fixtureOptions, w http.ResponseWriter) (err error) {
	server := httptest.NewUnstartedServer(nil)
	t.Cleanup(server.Close)
	_, port, _ := net.SplitHostPort(server.Listener.Addr().String())
	origin, start := "http://", server.Start
	if options.TLS {
		origin, start, server.EnableHTTP2 = "https://", server.StartTLS, true
	}
	origin += net.JoinHostPort(options.Host, port)

	origins, further := []string{origin}, httptest.NewUnstartedServer(nil)
	t.Cleanup(further.Close)
	if options.Proxy != "" {
		origins = []string{options.Proxy}
	}
	if options.Further {
		origins = append(origins, "http://"+further.Listener.Addr().String())
	}

	f := &fixture{counts: map[string]int{}}
	f.auth, err = core.New(options.apply(core.Config{
		Secrets: core.NewSecrets(core.GenerateSecret()), Origins: origins, AllowInsecureHTTP: true,
		Accounts: true, Mode: options.Mode, Limits: core.Limits{PasswordKiB: 64, Timeout: time.Minute},
		Now: f.now, Authorize: f.authorize, OnEvent: f.onEvent, Logger: slog.New(slog.DiscardHandler),
	}))
	if err != nil {
		return err
	}
	t.Cleanup(f.auth.Close)
	server.Config.Handler, server.Config.ErrorLog = allowOrigin(options.CORS, f.routes(options)), log.New(io.Discard, "", 0)
	start()
	further.Config.Handler = server.Config.Handler
	further.Start()
	control := httptest.NewServer(f.controls())
	t.Cleanup(control.Close)
	reply(w, map[string]string{"url": origin, "further": further.URL, "control": control.URL})
	return nil
}

func (f *fixture) now() time.Time {
	return time.Now().Add(time.Duration(f.ahead.Load()) * time.Millisecond)
}

func (f *fixture) authorize(context.Context, *core.Access) error {
	if f.outages.Add(-1) >= 0 {
		return errors.New("the application's database is down")
	}
	return nil
}

func (f *fixture) onEvent(_ context.Context, e core.Event) {
	if e.Kind == core.EventRefusal {
		f.count("refused " + string(e.Code))
	} else {
		f.count(string(e.Kind))
	}
}

func (f *fixture) count(what string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.counts[what]++
}

func (f *fixture) controls() http.Handler {
	mux := http.NewServeMux()
	number := func(r *http.Request) int64 {
		n, _ := strconv.ParseInt(r.PathValue("n"), 10, 64)
		return n
	}
	mux.HandleFunc("/advance/{n}", func(w http.ResponseWriter, r *http.Request) { reply(w, f.ahead.Add(number(r))) })
	mux.HandleFunc("/outages/{n}", func(w http.ResponseWriter, r *http.Request) { reply(w, f.outages.Swap(number(r))) })
	mux.HandleFunc("/counts", func(w http.ResponseWriter, _ *http.Request) {
		f.mu.Lock()
		defer f.mu.Unlock()
		reply(w, f.counts)
		clear(f.counts)
	})
	return mux
}

func (f *fixture) routes(options fixtureOptions) http.Handler {
	mux := http.NewServeMux()
	page := func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, `<!doctype html><link rel="icon" href="data:,"><body>`)
	}
	switch options.Unmounted {
	case "":
		nethttp.Mount(mux, f.auth)
	case "guarded":
		mux.Handle("/auth/", nethttp.Middleware(f.auth)(http.NotFoundHandler()))
	case "page":
		mux.HandleFunc("/auth/", page)
	}
	mux.Handle("/otjwt/", http.StripPrefix("/otjwt/", http.FileServerFS(browser.Files)))
	mux.HandleFunc("/{$}", page)
	mux.HandleFunc("/leaving.js", func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, "test/leaving.js") })
	f.addToolRoutes(mux)
	mux.HandleFunc("POST /issue", f.issue)
	f.addSessionRoutes(mux, options.sessionOptions)
	mux.HandleFunc("/open/authorization", func(w http.ResponseWriter, r *http.Request) { reply(w, r.Header.Get("Authorization")) })
	redirect := func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, r.URL.Query().Get("to"), http.StatusTemporaryRedirect)
	}
	mux.HandleFunc("/open/redirect", redirect)
	mux.HandleFunc("/moved/", func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, "/auth/register", http.StatusTemporaryRedirect)
	})

	protect := func(pattern string, inURL bool, handler http.HandlerFunc) {
		middleware := nethttp.MiddlewareWith(f.auth, nethttp.Options{Policy: core.Policy{AllowURLToken: inURL}})
		mux.Handle(pattern, middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			f.count("handled")
			w.Header().Set("Cache-Control", "no-store")
			handler(w, r)
		})))
	}
	protect("/api/me", false, func(w http.ResponseWriter, r *http.Request) { reply(w, nethttp.Identity(r).Subject) })
	protect("/api/echo/", false, echo)
	protect("/api/download", true, func(w http.ResponseWriter, r *http.Request) { reply(w, r.URL.Query().Get("name")) })
	protect("POST /api/drafts", false, func(_ http.ResponseWriter, r *http.Request) {
		text, _ := io.ReadAll(r.Body)
		f.count("draft " + string(text))
	})
	protect("/api/redirect", false, redirect)
	protect("/api/own401", false, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("WWW-Authenticate", `Bearer error="token_expired"`)
		w.WriteHeader(http.StatusUnauthorized)
	})
	protect("/api/events", true, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = fmt.Fprintf(w, "data: %s\n\n", nethttp.Identity(r).Subject)
	})
	protect("/api/socket", true, func(w http.ResponseWriter, r *http.Request) {
		if conn, err := websocket.Accept(w, r, nil); err == nil {
			_ = conn.Write(r.Context(), websocket.MessageText, []byte(nethttp.Identity(r).Subject))
			_ = conn.Close(websocket.StatusNormalClosure, "")
		}
	})
	return mux
}

// issue is an application's own login, which believes any subject.
func (f *fixture) issue(w http.ResponseWriter, r *http.Request) {
	login := core.Login{Subject: r.URL.Query().Get("subject")}
	var grant core.Grant
	var err error
	if r.URL.Query().Has("cookie") {
		grant, err = nethttp.IssueWithCookie(w, r, f.auth, login)
	} else {
		grant, err = f.auth.Issue(r.Context(), login)
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	reply(w, grant)
}

// echo describes a body: its digest, or a form's fields with their sizes.
func echo(w http.ResponseWriter, r *http.Request) {
	answer := map[string]string{"type": r.Header.Get("Content-Type")}
	if parts, err := r.MultipartReader(); err == nil {
		answer["type"] = "multipart"
		for part, err := parts.NextPart(); err == nil; part, err = parts.NextPart() {
			size, _ := io.Copy(io.Discard, part)
			answer[part.FormName()] = fmt.Sprint(part.FileName(), ":", size)
		}
	} else {
		sum := sha256.New()
		_, _ = io.Copy(sum, r.Body)
		answer["sha256"] = hex.EncodeToString(sum.Sum(nil))
	}
	reply(w, answer)
}

func allowOrigin(origin string, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if origin != "" && r.Header.Get("Origin") == origin {
			w.Header().Set("Access-Control-Allow-Origin", origin)
			w.Header().Set("Access-Control-Allow-Credentials", "true")
			w.Header().Set("Access-Control-Allow-Headers", "Authorization, Content-Type")
		}
		next.ServeHTTP(w, r)
	})
}

func reply[T any](w http.ResponseWriter, answer T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(answer)
}
