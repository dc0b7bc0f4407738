package openapitest

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
	"github.com/otjwt/otjwt/nethttp"
)

const (
	password       = "correct horse"
	commonPassword = "password123"
	// allowance is each of the server's rate limits.
	allowance = 12
)

// exchange is a request with its answer, as compare.js reads it.
type exchange struct {
	Method  string              `json:"method"`
	Path    string              `json:"path"`
	Signed  bool                `json:"signed"`
	Sent    string              `json:"sent"`
	Status  int                 `json:"status"`
	Headers map[string][]string `json:"headers"`
	Body    string              `json:"body"`
}

// server is a real one with every endpoint on. It records what it answers.
type server struct {
	t        *testing.T
	auth     *core.Auth
	http     *httptest.Server
	clock    rig.Clock
	store    faultyStore
	recorded *[]exchange
}

// faultyStore fails the read with which each endpoint begins, while it is down.
type faultyStore struct {
	core.Store
	down atomic.Bool
}

var errDown = errors.New("the database is down")

func (s *faultyStore) Account(ctx context.Context, username string) (core.AccountRecord, error) {
	if s.down.Load() {
		return core.AccountRecord{}, errDown
	}
	return s.Store.Account(ctx, username)
}

func (s *faultyStore) Key(ctx context.Context, id string) (core.KeyRecord, error) {
	if s.down.Load() {
		return core.KeyRecord{}, errDown
	}
	return s.Store.Key(ctx, id)
}

func (s *faultyStore) Session(ctx context.Context, id string) (core.SessionRecord, core.KeyRecord, error) {
	if s.down.Load() {
		return core.SessionRecord{}, core.KeyRecord{}, errDown
	}
	return s.Store.Session(ctx, id)
}

func startServer(t *testing.T, recorded *[]exchange, change ...func(*core.Config)) *server {
	mux := http.NewServeMux()
	s := &server{t: t, http: httptest.NewServer(mux), recorded: recorded}
	t.Cleanup(s.http.Close)
	s.store.Store = core.NewMemoryStore(0)
	cfg := core.Config{
		Secrets: core.NewSecrets(core.GenerateSecret()), Origins: []string{s.http.URL},
		Accounts: true, FreshLogin: true, SessionEndpoints: true, RecordClients: true,
		Store: &s.store, Now: s.clock.Now, Logger: slog.New(slog.DiscardHandler),
		Limits: core.Limits{
			PasswordKiB: 64, Timeout: time.Minute, KeysPerSubject: 3,
			AttemptsPerMinute: allowance, RenewalsPerMinute: allowance, Guesses: allowance,
		},
		AuthorizeRegistration: func(_ context.Context, account core.Account) error {
			if account.Username == "uninvited" {
				return core.ErrDenied
			}
			return nil
		},
		CheckPassword: func(_ context.Context, _, password string) error {
			if password == commonPassword {
				return core.RefusePassword("that password is too common")
			}
			return nil
		},
	}
	for _, change := range change {
		change(&cfg)
	}
	var err error
	s.auth, err = core.New(cfg)
	rig.OK(t, err)
	t.Cleanup(s.auth.Close)
	nethttp.Mount(mux, s.auth)
	return s
}

// call is a request to a path below the prefix.
type call struct{ method, path, body string }

func post[T any](path string, message T) call {
	body, _ := json.Marshal(message)
	return call{http.MethodPost, path, string(body)}
}

func (c call) with(body string) call { return call{c.method, c.path, body} }

func (c call) signedBy(by rig.Signer) string {
	return by.Sign(c.method, wire.DefaultPrefix+c.path, c.body)
}

func (s *server) send(c call, authorization string) exchange {
	s.t.Helper()
	req, err := http.NewRequestWithContext(s.t.Context(), c.method, s.http.URL+wire.DefaultPrefix+c.path, strings.NewReader(c.body))
	rig.OK(s.t, err)
	req.Header.Set("Content-Type", "application/json")
	if authorization != "" {
		req.Header.Set("Authorization", authorization)
	}
	resp, err := s.http.Client().Do(req)
	rig.OK(s.t, err)
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	rig.OK(s.t, err)
	headers := map[string][]string{}
	for name, values := range resp.Header {
		headers[strings.Replace(name, "Www-", "WWW-", 1)] = values
	}
	e := exchange{c.method, req.URL.Path, authorization != "", c.body, resp.StatusCode, headers, string(body)}
	*s.recorded = append(*s.recorded, e)
	return e
}

func (s *server) sendAs(by rig.Signer, c call) exchange {
	s.t.Helper()
	return s.send(c, c.signedBy(by))
}

// accepted decodes an answer that later calls depend on.
func accepted[T any](s *server, e exchange) (answer T) {
	s.t.Helper()
	if e.Status >= http.StatusMultipleChoices {
		s.t.Fatalf("%s %s: %s", e.Method, e.Path, e.Body)
	}
	rig.OK(s.t, json.Unmarshal([]byte(e.Body), &answer))
	return answer
}

func (s *server) register(username string) wire.KeyResponse {
	s.t.Helper()
	asked := wire.RegisterRequest{Username: username, Password: password, Label: "laptop", Profile: []byte(`{"name":"Ada"}`)}
	return accepted[wire.KeyResponse](s, s.send(post(wire.PathRegister, asked), ""))
}

func (s *server) signer(key wire.KeyResponse) rig.Signer {
	return rig.NewSigner(core.Grant{Key: key.Key}, s.http.URL, s.clock.Now)
}

func (s *server) loginRequest(key wire.KeyResponse, skew time.Duration) wire.LoginRequest {
	by := s.signer(key)
	by.Skew = skew
	proof := wire.LoginProof(by.Key, by.Origin, key.KeyID, by.Factor(wire.FormEmpty))
	asked := wire.LoginRequest{KeyID: key.KeyID, Proof: proof.Encode()}
	if key.OTPAuth != "" { // it is a device's
		asked.Password = password
	}
	return asked
}

func (s *server) login(key wire.KeyResponse) rig.Signer {
	s.t.Helper()
	by := s.signer(key)
	by.JWT0 = accepted[core.Grant](s, s.send(post(wire.PathLogin, s.loginRequest(key, 0)), "")).Token
	return by
}

func (s *server) serviceKey(subject string) wire.KeyResponse {
	key, err := s.auth.CreateServiceKey(s.t.Context(), core.ServiceKey{Subject: subject, Expires: s.clock.Now().Add(time.Hour)})
	rig.OK(s.t, err)
	return wire.KeyResponse{KeyID: key.ID(), Key: wire.Encode(wire.KeyBytes(key))}
}
