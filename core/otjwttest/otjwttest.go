// Package otjwttest gets a test past the middleware in one line.
//
// Start with [Request], for a handler and an httptest.ResponseRecorder, or
// [Client], for a server from [NewServer]. Nothing is bypassed: sessions are
// real, and each token works once.
package otjwttest

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path"
	"reflect"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/wire"
)

// NewAuth returns an Auth that lasts as long as the test. What cfg leaves out
// is filled in: a random secret, the origin https://example.com, and a logger
// that writes to the test's output.
func NewAuth(t testing.TB, cfg core.Config) *core.Auth {
	t.Helper()
	if reflect.ValueOf(cfg.Secrets).IsZero() && reflect.ValueOf(cfg.VerifierKeys).IsZero() {
		cfg.Secrets = core.NewSecrets(core.GenerateSecret())
	}
	if len(cfg.Origins) == 0 {
		cfg.Origins = []string{"https://example.com"}
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.NewTextHandler(t.Output(), nil))
	}
	auth, err := core.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(auth.Close)
	return auth
}

// NewServer starts an httptest.Server whose URL is the Auth's first origin.
// routes builds the application's handler.
func NewServer(t testing.TB, cfg core.Config, routes func(*core.Auth) http.Handler) (*httptest.Server, *core.Auth) {
	t.Helper()
	server := httptest.NewUnstartedServer(nil)
	t.Cleanup(server.Close)
	cfg.Origins = append([]string{"http://" + server.Listener.Addr().String()}, cfg.Origins...)
	auth := NewAuth(t, cfg)
	server.Config.Handler = routes(auth)
	server.Start()
	return server, auth
}

// Request is httptest.NewRequest, signed for a new session of login. target is
// a path, or a URL on one of the Auth's origins. The request works once, with
// a handler's ServeHTTP or with Fiber's app.Test.
func Request(t testing.TB, auth *core.Auth, login core.Login, method, target string, body io.Reader) *http.Request {
	t.Helper()
	grant, err := auth.Issue(t.Context(), login)
	if err != nil {
		t.Fatal(err)
	}
	var data []byte
	if body != nil {
		if data, err = io.ReadAll(body); err != nil {
			t.Fatal(err)
		}
	}
	if strings.HasPrefix(target, "/") {
		target = auth.Origins()[0] + target
	}
	req := httptest.NewRequestWithContext(t.Context(), method, target, bytes.NewReader(data))
	req.RequestURI = req.URL.RequestURI()
	origin, err := wire.Origin(req.URL)
	if err != nil {
		t.Fatal(err)
	}
	key, _ := wire.Decode(grant.Key)
	signer := wire.NewSigner(key, origin, grant.Token)
	var proof wire.Proof
	switch grant.Mode {
	case core.ModeTOTP:
		proof = signer.SignCounter(uint64(grant.Time / wire.TOTPStepMillis))
	case core.ModeHOTP:
		proof = signer.SignCounter(0)
	default:
		// The grant's time follows Config.Now.
		c := wire.Factor{Form: wire.FormCovered, Time: grant.Time, Tag: signer.BodyTag(data)}
		proof = signer.Sign(c, wire.ParseTarget(req.Method, req.RequestURI))
	}
	req.Header.Set("Authorization", signer.Authorization(proof))
	return req
}

// Identity returns the verified caller of a new session of login, for a handler that is
// tested without its middleware. Give it to the handler with [core.WithIdentity].
func Identity(t testing.TB, auth *core.Auth, login core.Login) *core.Identity {
	t.Helper()
	req := Request(t, auth, login, http.MethodGet, "/", nil)
	verifiable := bridge.Request(httptest.NewRecorder(), req)
	id, err := auth.Verify(t.Context(), &verifiable, core.Policy{})
	if err != nil {
		t.Fatal(err)
	}
	return id
}

// Client returns a client that is logged in as login on all of the Auth's
// origins. It renews at the first of them, if the endpoints are mounted there.
func Client(t testing.TB, auth *core.Auth, login core.Login) *http.Client {
	t.Helper()
	origins := auth.Origins()
	transport, err := clienttransport.New(clienttransport.Config{
		BaseURL: origins[0], Origins: origins[1:], AllowInsecureHTTP: true,
		EndpointPrefix: path.Dir(auth.Endpoints()[0]),
		Base:           new(http.Transport),
		Login:          func(ctx context.Context) (core.Grant, error) { return auth.Issue(ctx, login) },
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport}
}
