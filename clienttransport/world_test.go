package clienttransport_test

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

const (
	homeURL    = "https://api.example.com"
	furtherURL = "https://files.example.com"

	maxLoginAge = time.Minute // of /sensitive
)

// fataler is what testing.T and rapid.T share.
type fataler interface {
	Helper()
	Fatal(...any)
}

// world is a real server without a network, so that it can live in a synctest
// bubble. It is an http.RoundTripper. Its routes answer with the caller's subject.
type world struct {
	t       fataler
	auth    *core.Auth
	handler http.Handler
	served  func(*http.Request, *core.Identity) // optional

	mu       sync.Mutex
	requests map[string]int
	hooks    map[string]func()
}

func newWorld(t fataler, cfg core.Config) *world {
	w := &world{t: t, requests: map[string]int{}, hooks: map[string]func(){}}
	if cfg.Origins == nil {
		cfg.Origins, cfg.Secrets = []string{homeURL}, core.NewSecrets(core.GenerateSecret())
	}
	cfg.Accounts, cfg.Limits.PasswordKiB, cfg.Logger = true, 8, slog.New(slog.DiscardHandler)
	var err error
	w.auth, err = core.New(cfg)
	w.ok(err)
	mux := http.NewServeMux()
	nethttp.Mount(mux, w.auth)
	protect := nethttp.MiddlewareWith(w.auth, nethttp.Options{Policy: core.Policy{AllowURLToken: true}})
	routes := protect(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		id := core.IdentityFrom(r.Context())
		if w.served != nil {
			w.served(r, id)
		}
		if r.URL.Path == "/moved" {
			http.Redirect(rw, r, "/x", http.StatusTemporaryRedirect)
			return
		}
		_, _ = io.WriteString(rw, id.Subject)
	}))
	if cfg.FreshLogin {
		mux.Handle("/sensitive", nethttp.MiddlewareWith(w.auth, nethttp.Options{Policy: core.Policy{MaxLoginAge: maxLoginAge}})(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
	}
	w.handler = http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/auth/") || r.URL.Path == "/sensitive" {
			mux.ServeHTTP(rw, r)
		} else { // a ServeMux would redirect some paths
			routes.ServeHTTP(rw, r)
		}
	})
	return w
}

// inWorld runs test in a bubble, which fails it if a goroutine is left behind.
func inWorld(t *testing.T, cfg core.Config, test func(*testing.T, *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, cfg)
		defer w.auth.Close()
		test(t, w)
	})
}

func (w *world) ok(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) RoundTrip(req *http.Request) (*http.Response, error) {
	var body []byte
	if req.Body != nil {
		var err error
		body, err = io.ReadAll(req.Body)
		if _ = req.Body.Close(); err != nil {
			return nil, err
		}
	}
	if err := req.Context().Err(); err != nil {
		return nil, err
	}
	w.mu.Lock()
	w.requests[req.URL.Path]++
	hook := w.hooks[req.URL.Path]
	delete(w.hooks, req.URL.Path)
	w.mu.Unlock()
	if hook != nil {
		hook()
	}
	in := httptest.NewRequestWithContext(context.WithoutCancel(req.Context()), req.Method, req.URL.RequestURI(), strings.NewReader(string(body)))
	in.Header = req.Header.Clone()
	recorder := httptest.NewRecorder()
	w.handler.ServeHTTP(recorder, in)
	resp := recorder.Result()
	resp.Request = req
	return resp, nil
}

// before runs hook once, when the next request for path has been sent.
func (w *world) before(path string, hook func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.hooks[path] = hook
}

func (w *world) count(path string) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.requests[path]
}

func (w *world) transport(cfg Config) *Transport {
	if cfg.BaseURL == "" {
		cfg.BaseURL = homeURL
	}
	if cfg.Base == nil {
		cfg.Base = w
	}
	transport, err := New(cfg)
	w.ok(err)
	return transport
}

// account registers a user, and returns a store with their key.
func (w *world) account(username string) KeyStore {
	store := KeyInMemory(Key{})
	_, err := w.transport(Config{KeyStore: store, Password: password}).Register(context.Background(), Registration{Username: username})
	w.ok(err)
	return store
}

// loginAs is a Config.Login for whichever subject is named at the time.
func (w *world) loginAs(subject *string) func(context.Context) (Grant, error) {
	return func(ctx context.Context) (Grant, error) { return w.auth.Issue(ctx, core.Login{Subject: *subject}) }
}

func (w *world) grant(subject string) *Grant {
	grant, err := w.auth.Issue(context.Background(), core.Login{Subject: subject})
	w.ok(err)
	return &grant
}

func (w *world) sessions(subject string) int {
	export, err := w.auth.Export(context.Background(), subject)
	w.ok(err)
	return len(export.Sessions)
}

func newGet(url string) *http.Request {
	req, err := http.NewRequest("GET", url, nil)
	if err != nil {
		panic(err)
	}
	return req
}

func (w *world) get(via http.RoundTripper) error {
	_, err := do(via, newGet(homeURL+"/x"))
	return err
}

// caller returns whom the server takes the next request for.
func (w *world) caller(via http.RoundTripper) string {
	w.t.Helper()
	subject, err := do(via, newGet(homeURL+"/x"))
	w.ok(err)
	return subject
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// newPost has a body of known length, whose second half comes after midway.
func newPost(ctx context.Context, path string, midway func()) (*http.Request, *spyBody) {
	pause := readerFunc(func([]byte) (int, error) { midway(); return 0, io.EOF })
	body := &spyBody{Reader: io.MultiReader(strings.NewReader("ab"), pause, strings.NewReader("cd"))}
	req := newGet(homeURL + path).WithContext(ctx)
	req.Method, req.Body, req.ContentLength = "POST", body, 4
	return req, body
}

// inBackground returns once call has finished or is blocked.
func inBackground(call func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- call() }()
	synctest.Wait()
	return result
}

func sleep(d time.Duration) func() { return func() { time.Sleep(d) } }
