package wiring

import (
	"encoding/json"
	"io"
	"net/http"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

// Origin is that of every application here.
const Origin = "https://example.com"

var clock rig.Clock

// SignerFor opens a session.
func SignerFor(t *testing.T, auth *core.Auth, login core.Login) rig.Signer {
	grant, err := auth.Issue(t.Context(), login)
	rig.OK(t, err)
	return rig.NewSigner(grant, Origin, clock.Now)
}

// Site is an application that a test has written out.
type Site struct {
	*testing.T
	Auth   *core.Auth
	Logged rig.Log
	Serve  Server
	Ran    int // handlers of the application
}

// NewSite has accounts on.
func NewSite(t *testing.T, cfg core.Config, build func(*Site) Server) *Site {
	s := &Site{T: t}
	cfg.Accounts, cfg.Now, cfg.Logger, cfg.Limits.PasswordKiB = true, clock.Now, s.Logged.Logger(), 8
	s.Auth = otjwttest.NewAuth(t, cfg)
	s.Serve = build(s)
	return s
}

// EachSite runs test on each of the applications.
func EachSite(t *testing.T, builds map[string]func(*Site) Server, test func(*Site)) {
	for name, build := range builds {
		t.Run(name, func(t *testing.T) { test(NewSite(t, core.Config{}, build)) })
	}
}

// ServeHTTP is the application's handler. It answers with the subject.
func (s *Site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.Ran++
	if id := core.IdentityFrom(r.Context()); id != nil {
		_, _ = io.WriteString(w, id.Subject)
	}
}

// Token is that of u1, an admin.
func (s *Site) Token(method, target, body string) string {
	return SignerFor(s.T, s.Auth, core.Login{Subject: "u1", Scopes: []string{"admin"}}).Sign(method, target, body)
}

// Send takes headers as name, value, name, value.
func (s *Site) Send(method, target, body, token string, headers ...string) Answer {
	return s.Serve(rawRequest(method, target, body, append(headers, "Authorization", token)...))
}

// Signed sends a request with its own Token.
func (s *Site) Signed(method, target, body string) Answer {
	return s.Send(method, target, body, s.Token(method, target, body))
}

// Expect ends the test on another status.
func (s *Site) Expect(got Answer, status int) Answer {
	s.Helper()
	if got.Status != status {
		s.Fatalf("got %d, want %d: %s", got.Status, status, got.Body)
	}
	return got
}

// ExpectCaller demands that the application's handler has seen u1.
func (s *Site) ExpectCaller(got Answer) {
	s.Helper()
	rig.Equal(s, s.Expect(got, 200).Body, "u1")
}

// Registration is the body of a good one.
const Registration = `{"username":"demo","password":"password1"}`

// UseEndpoints registers, logs in, renews, lists keys and logs out below prefix.
func (s *Site) UseEndpoints(prefix string) {
	s.Helper()
	var key wire.KeyResponse
	rig.OK(s, json.Unmarshal([]byte(s.Expect(s.Send("POST", prefix+"/auth/register", Registration, ""), 201).Body), &key))
	signer := rig.Signer{Origin: Origin, Now: clock.Now}
	signer.Key, _ = wire.Decode(key.Key)
	proof := wire.LoginProof(signer.Key, Origin, key.KeyID, signer.Factor(wire.FormEmpty))
	login, _ := json.Marshal(wire.LoginRequest{KeyID: key.KeyID, Proof: proof.Encode(), Password: "password1"})
	var grant core.Grant
	rig.OK(s, json.Unmarshal([]byte(s.Expect(s.Send("POST", prefix+"/auth/login", string(login), ""), 200).Body), &grant))
	signer.JWT0 = grant.Token
	call := func(method, path string) Answer {
		return s.Send(method, prefix+path, "", signer.Sign(method, prefix+path, ""))
	}
	rig.Contains(s, s.Expect(call("POST", "/auth/renew"), 200).Body, "expires_in")
	rig.Contains(s, s.Expect(call("GET", "/auth/keys"), 200).Body, key.KeyID)
	s.Expect(call("POST", "/auth/logout"), 204)
	rig.Equal(s, s.Ran, 0)
}
