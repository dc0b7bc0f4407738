package clienttransport_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/nethttp"
)

// A response body that was not closed would leave its connection's goroutines.
func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("os/signal.loop"), goleak.IgnoreAnyFunction("os/signal.NotifyContext.func1"))
}

const password = "correct horse"

// api is a real server, with a clock of its own, that echoes request bodies.
type api struct {
	*testing.T
	*httptest.Server
	auth        *core.Auth
	serverClock rig.Clock
	clientClock rig.Clock

	mu        sync.Mutex
	requests  map[string]int
	intercept map[string]func(w http.ResponseWriter, r *http.Request, next http.Handler)
}

func newAPI(t *testing.T, cfg core.Config) *api {
	a := &api{T: t, requests: map[string]int{}, intercept: map[string]func(http.ResponseWriter, *http.Request, http.Handler){}}
	cfg.Now, cfg.Accounts, cfg.Limits.PasswordKiB, cfg.Logger = a.serverClock.Now, true, 8, new(rig.Log).Logger()
	a.Server, a.auth = otjwttest.NewServer(t, cfg, func(auth *core.Auth) http.Handler {
		mux := http.NewServeMux()
		nethttp.Mount(mux, auth)
		mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body)
			_, _ = w.Write(body)
		})
		mux.Handle("/covered", nethttp.MiddlewareWith(auth, nethttp.Options{Policy: core.Policy{RequireCoveredBody: true}})(http.NotFoundHandler()))
		app := nethttp.Middleware(auth)(mux)
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			a.mu.Lock()
			a.requests[r.URL.Path]++
			intercept := a.intercept[r.URL.Path]
			a.mu.Unlock()
			if intercept == nil {
				app.ServeHTTP(w, r)
			} else {
				intercept(w, r, app)
			}
		})
	})
	return a
}

// on puts a function in front of a path; nil takes it away.
func (a *api) on(path string, f func(w http.ResponseWriter, r *http.Request, next http.Handler)) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.intercept[path] = f
}

// answer makes a path answer with a status and headers, as name, value.
func (a *api) answer(path string, status int, headers ...string) {
	a.on(path, func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		for i := 0; i < len(headers); i += 2 {
			w.Header().Set(headers[i], headers[i+1])
		}
		w.WriteHeader(status)
	})
}

// delay holds back the server's answer to the next request on a path.
func (a *api) delay(path string) (answered <-chan struct{}, release func()) {
	ready, released := make(chan struct{}), make(chan struct{})
	a.on(path, func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		a.on(path, nil)
		next.ServeHTTP(w, r) // a short answer stays in the buffer until we return
		close(ready)
		<-released
	})
	release = sync.OnceFunc(func() { close(released) })
	a.Cleanup(release)
	return ready, release
}

func (a *api) count(path string) int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.requests[path]
}

func (a *api) issue(ctx context.Context) (Grant, error) {
	return a.auth.Issue(ctx, core.Login{Subject: "u1"})
}

func (a *api) transport(cfg Config) *Transport {
	a.Helper()
	if cfg.Base == nil {
		cfg.Base = a.Client().Transport
	}
	cfg.BaseURL, cfg.Now = a.URL, a.clientClock.Now
	transport, err := New(cfg)
	rig.OK(a, err)
	return transport
}

// loggedIn returns a client with a service key and a session.
func (a *api) loggedIn() *Transport {
	key, err := a.auth.CreateServiceKey(a.Context(), core.ServiceKey{Subject: "u1"})
	rig.OK(a, err)
	transport := a.transport(Config{Key: key})
	rig.OK(a, transport.Login(a.Context()))
	return transport
}

func (a *api) request(method, path string, body io.Reader) *http.Request {
	req, err := http.NewRequestWithContext(a.Context(), method, a.URL+path, body)
	rig.OK(a, err)
	return req
}

// do returns the body of a 200, else the refusal or the status as an error.
func do(via http.RoundTripper, req *http.Request) (string, error) {
	resp, err := (&http.Client{Transport: via}).Do(req)
	if err != nil {
		return "", err
	}
	refusal := Refusal(resp)
	body, err := io.ReadAll(resp.Body)
	if refusal == nil && resp.StatusCode != http.StatusOK {
		refusal = errors.New(resp.Status)
	}
	return string(body), errors.Join(refusal, err, resp.Body.Close())
}

func (a *api) get(via http.RoundTripper) error {
	_, err := do(via, a.request("GET", "/x", nil))
	return err
}

// spyBody hides its length from http.NewRequest, and counts its closings.
type spyBody struct {
	io.Reader
	closed atomic.Int32
}

func newSpyBody(text string) *spyBody { return &spyBody{Reader: strings.NewReader(text)} }

func (b *spyBody) Close() error {
	b.closed.Add(1)
	return nil
}
