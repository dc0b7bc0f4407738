package openapitest

import (
	"encoding/json"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
	"github.com/otjwt/otjwt/internal/wire"
)

// The functions below only provoke answers. One that they miss fails the
// comparison, as does one that the file lacks.
func TestOpenAPI(t *testing.T) {
	node := testenv.Require(t, "node")
	if _, err := os.Stat("node_modules"); err != nil {
		testenv.Missing(t, "node_modules is missing: run `npm ci` in internal/test/openapitest")
	}
	// Go's test cache must see the files that only Node reads.
	for _, path := range []string{"compare.js", "openapi.test.js", "package-lock.json", "../../../docs/openapi.yaml", "../../../docs/protocol.md"} {
		_, err := os.Stat(path)
		rig.OK(t, err)
	}

	var recorded []exchange
	for _, provoke := range []func(*server){everyMethod, registrations, logins, newDevices, lists} {
		provoke(startServer(t, &recorded))
	}
	confirmWithCode(startServer(t, &recorded, func(cfg *core.Config) { cfg.ConfirmNeedsCode = true }))
	for _, path := range []string{
		wire.PathRenew, wire.PathLogout, wire.PathKeys, wire.PathRevoke, wire.PathPassword, wire.PathConfirm, wire.PathSessions, wire.PathEndSession,
	} {
		signedCalls(startServer(t, &recorded), path)
	}

	file := filepath.Join(t.TempDir(), "exchanges.json")
	text, err := json.Marshal(recorded)
	rig.OK(t, err)
	rig.OK(t, os.WriteFile(file, text, 0o600))
	cmd := exec.CommandContext(t.Context(), node, "--test", "--test-reporter=spec", "openapi.test.js")
	cmd.Env = append(os.Environ(), "OTJWT_EXCHANGES="+file)
	output, err := cmd.CombinedOutput()
	t.Logf("%d answers\n%s", len(recorded), output)
	rig.OK(t, err)
}

var tooLarge = strings.Repeat(" ", wire.MaxMessageSize+1)

// everyMethod asks the server what it has, so an endpoint cannot be left out here.
func everyMethod(s *server) {
	for _, path := range s.auth.Endpoints() {
		for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions} {
			s.send(call{method, strings.TrimPrefix(path, wire.DefaultPrefix), ""}, "")
		}
	}
}

// unsignedFailures ends with an address that has used up its attempts.
func unsignedFailures(s *server, refused call) {
	s.send(refused.with(tooLarge), "")
	s.store.down.Store(true)
	s.send(refused, "")
	s.store.down.Store(false)
	for range allowance + 1 {
		s.send(refused, "")
	}
}

func registrations(s *server) {
	s.login(s.register("ada"))
	s.send(post(wire.PathRegister, wire.RegisterRequest{Username: "hedy", Password: password}), "")
	s.send(post(wire.PathRegister, wire.RegisterRequest{Username: "uninvited", Password: password}), "")
	s.send(post(wire.PathRegister, wire.RegisterRequest{Username: "grace", Password: commonPassword}), "")
	unsignedFailures(s, post(wire.PathRegister, wire.RegisterRequest{Username: "ada", Password: password}))
}

func logins(s *server) {
	key := s.register("ada")
	asked := s.loginRequest(key, 0)
	asked.Cookie = true
	s.send(post(wire.PathLogin, asked), "")
	s.send(post(wire.PathLogin, s.loginRequest(key, -time.Minute)), "")
	s.clock.Advance(31 * 24 * time.Hour)
	asked = s.loginRequest(key, 0)
	s.send(post(wire.PathLogin, asked), "")
	unsignedFailures(s, post(wire.PathLogin, asked)) // its proof is spent
}

func (s *server) nextCode(account wire.KeyResponse) string {
	s.clock.Advance(30 * time.Second)
	app, err := otp.NewKeyFromURL(account.OTPAuth)
	rig.OK(s.t, err)
	code, err := totp.GenerateCode(app.Secret(), s.clock.Now())
	rig.OK(s.t, err)
	return code
}

func newDevices(s *server) {
	account := s.register("ada")
	var add call
	for _, label := range []string{"phone", "", "one too many"} {
		add = post(wire.PathKeys, wire.AddKeyRequest{Username: "ada", Password: password, Code: s.nextCode(account), Label: label})
		s.send(add, "")
	}
	unsignedFailures(s, add) // its code is spent
}

func confirmWithCode(s *server) {
	account := s.register("ada")
	s.sendAs(s.login(account), post(wire.PathConfirm, wire.ConfirmRequest{Password: password, Code: s.nextCode(account)}))
}

// lists gives them their optional members, and each kind of key.
func lists(s *server) {
	account := s.register("ada")
	by := s.login(account)
	s.login(s.serviceKey(account.Subject))
	_, err := s.auth.Issue(s.t.Context(), core.Login{Subject: account.Subject})
	rig.OK(s.t, err)
	s.sendAs(by, call{http.MethodPost, wire.PathRenew, ""})
	s.sendAs(by, call{http.MethodGet, wire.PathKeys, ""})
	list := accepted[wire.SessionList](s, s.sendAs(by, call{http.MethodGet, wire.PathSessions, ""}))
	s.sendAs(by, post(wire.PathEndSession, wire.EndSessionRequest{SessionID: list.Sessions[0].ID}))
}

// signedCalls does the same to each signed endpoint, whether or not the file expects a refusal of it.
func signedCalls(s *server, path string) {
	account := s.register("ada")
	machine := s.serviceKey(account.Subject)
	good := map[string]call{
		wire.PathRenew:      {http.MethodPost, path, ""},
		wire.PathLogout:     {http.MethodPost, path, ""},
		wire.PathKeys:       {http.MethodGet, path, ""},
		wire.PathSessions:   {http.MethodGet, path, ""},
		wire.PathRevoke:     post(path, wire.RevokeRequest{KeyID: machine.KeyID, Password: password}),
		wire.PathPassword:   post(path, wire.PasswordRequest{Password: password, NewPassword: password}),
		wire.PathConfirm:    post(path, wire.ConfirmRequest{Password: password}),
		wire.PathEndSession: post(path, wire.EndSessionRequest{Others: true}),
	}[path]
	// Each gets a session of its own, since a logout that is accepted ends it.
	s.sendAs(s.login(machine), good)
	s.sendAs(s.login(account), good)
	s.sendAs(s.login(account), good.with("{}"))
	s.sendAs(s.login(account), good.with(tooLarge))
	s.sendAs(s.login(account), good.with(strings.Replace(good.body, `"new_password":"`+password, `"new_password":"`+commonPassword, 1)))
	s.send(good, "OTJWT "+s.login(account).JWT0)

	by := s.login(account)
	once := good.signedBy(by)
	s.send(good.with("another body"), once)
	s.send(good, once)
	late := by
	late.Skew = -time.Minute
	s.sendAs(late, good)
	s.store.down.Store(true)
	s.sendAs(by, good)
	s.store.down.Store(false)
	s.clock.Advance(time.Hour)
	s.sendAs(by, good)
	rig.OK(s.t, s.auth.EndSessions(s.t.Context(), account.Subject))
	s.sendAs(by, good)

	by = s.login(account)
	for range allowance + 1 {
		s.sendAs(by, good.with(strings.Replace(good.body, password, "wrong horse", 1)))
	}
}
