package core_test

import (
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func TestNewReportsEveryMistake(t *testing.T) {
	_, err := core.New(core.Config{})
	rig.Contains(t, err, "Secrets is empty", "Origins must list")
	_, err = core.New(core.Config{
		Secrets: core.NewSecrets("hunter2", strings.Repeat("\xff", 40)),
		Origins: []string{"api.example.com", "http://api.example.com", "https://api.example.com/v1", "https://u:pw@x.example", "ftp://x.example"},
		Mode:    "bearer", TokenTTL: 900, EndpointPrefix: "/{x}", StrippedPrefix: "/a?b", TrustedProxies: []string{"nginx"}, Issuer: "a\nb",
		Limits: core.Limits{Guesses: -1, BodyMemory: 1, PasswordKiB: 1 << 30},
	})
	rig.Contains(t, err, "secret 1 has 7 bytes", "openssl rand -base64 32", "secret 2 is not UTF-8", "has no scheme", "AllowInsecureHTTP", "has a path",
		"remove the user name", "scheme must be", "Mode", "TokenTTL is 900ns", "EndpointPrefix", "StrippedPrefix", "TrustedProxies", "Issuer",
		"Guesses", "BodyMemory", "PasswordKiB")
	rig.Lacks(t, err, "hunter2", "pw@")
}

func TestSpellingsOfAnOriginAreOne(t *testing.T) {
	w := newWorld(t, core.Config{Origins: []string{"https://API.Example.com/", " HTTPS://api.example.com:443\n", "https://api.example.com:0443"}})
	rig.Equal(t, w.Origins(), []string{origin})
	rig.Equal(t, w.use(w.signer()), passed)
	w = newWorld(t, core.Config{Origins: []string{"http://my_service:8080"}, AllowInsecureHTTP: true})
	rig.Equal(t, w.Origins(), []string{"http://my_service:8080"})
}

func TestSpellingsOfASecretAreOne(t *testing.T) {
	secret := core.GenerateSecret()
	w := newWorld(t, core.Config{Secrets: core.NewSecrets(secret)})
	signer := w.signer()
	utf16 := "\xff\xfe" + strings.Join(strings.Split(secret+"\r\n", ""), "\x00") + "\x00"
	for _, text := range []string{secret + "\n", secret + "\r\n", "\ufeff" + secret, utf16, core.GenerateSecret() + " , " + secret, core.GenerateSecret() + "\r\n" + secret} {
		rig.Equal(t, w.peer(text).use(signer), passed)
	}
	rig.Equal(t, w.peer(secret+"x").use(signer), core.CodeSessionEnded)
}

func TestAccountsAreOffUntilEnabled(t *testing.T) {
	w := newWorld(t, core.Config{})
	cfg := w.cfg
	cfg.Accounts, cfg.EndpointPrefix = false, "v1/session/"
	w.open(cfg)
	rig.Equal(t, w.Endpoints(), []string{"/v1/session/login", "/v1/session/logout", "/v1/session/renew"})
	rig.Equal(t, w.serve("POST", "/v1/session/register", `{"username":"demo","password":"password1"}`, "").Status, 404)
}

func TestSecretsDoNotPrint(t *testing.T) {
	secret := core.GenerateSecret()
	w := newWorld(t, core.Config{Secrets: core.NewSecrets(secret)})
	enrollment := w.register("demo")
	grant, err := w.Issue(t.Context(), core.Login{Subject: "u1"})
	rig.OK(t, err)
	id := w.identity(rig.NewSigner(grant, origin, w.clock.Now))
	type hidden struct {
		secrets core.Secrets
		key     core.Key
	}
	var log rig.Log
	for _, value := range []any{w.cfg.Secrets, core.Config{Secrets: w.cfg.Secrets}, hidden{w.cfg.Secrets, enrollment.Key}, enrollment, &enrollment.Key, grant, id} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q"} {
			_, _ = fmt.Fprintf(&log, verb, value)
		}
		slog.New(slog.NewJSONHandler(&log, nil)).Info("", "value", value)
	}
	key := wire.KeyBytes(enrollment.Key)
	rig.Contains(t, log.String(), enrollment.Key.ID())
	rig.Lacks(t, log.String(), secret, string(key), wire.Encode(key), grant.Key, "eyJ", "secret=")
}

func TestLogsAndEventsTellWhatHappenedAndNoSecret(t *testing.T) {
	w := newWorld(t, core.Config{})
	e := w.register("demo")
	w.login(e.Key, "wrong password")
	s := w.session(e.Key, password)
	w.renew(&s)
	token := s.Sign("GET", "/a\nlevel=ERROR?api_key=s3cret", "")
	for range 2 {
		w.verify(w.request("GET", "/a\nlevel=ERROR?api_key=s3cret", "", token))
	}
	w.verify(w.request("GET", "/"+strings.Repeat("x", 5000), "", ""))
	added := w.addDevice("demo", password, w.code(e, 0)).asKey()
	w.postSigned(s, "/keys/revoke", wire.RevokeRequest{KeyID: added.ID(), Password: password})
	w.postSigned(s, "/password", wire.PasswordRequest{Password: password, NewPassword: "new password"})
	w.clock.Advance(time.Second)
	w.postSigned(s, "/logout", nil)

	var story []string
	for _, event := range w.events {
		story = append(story, strings.TrimSpace(fmt.Sprint(event.Kind, " ", event.Code)))
		rig.Equal(t, event.Addr.String(), "192.0.2.1")
		rig.Equal(t, event.Subject == e.Subject, event.Code != core.CodeMissingToken)
	}
	rig.Equal(t, story, []string{
		"registered", "refusal invalid_credentials", "login", "renewal", "refusal token_replayed", "refusal missing_token",
		"key_added", "key_revoked", "password_changed", "session_ended",
	})
	log := w.log.String()
	rig.Contains(t, log, `cause="the password is wrong"`, "code=token_replayed", "subject="+e.Subject)
	rig.Equal(t, strings.Count(log, "\n"), 3)
	rig.Lacks(t, log, password, "wrong password", "eyJ", token[len(token)-20:], "s3cret", strings.Repeat("x", 300))
}

func TestClientAddress(t *testing.T) {
	w := newWorld(t, core.Config{TrustedProxies: []string{"10.0.0.0/8", "2001:db8::1", "unix"}})
	for _, c := range []struct{ peer, forwarded, want string }{
		{"192.0.2.1:1", "203.0.113.9", "192.0.2.1"},
		{"10.0.0.1:1", "", "10.0.0.1"},
		{"10.0.0.1:1", "198.51.100.7, 203.0.113.9, 10.0.0.2", "203.0.113.9"},
		{"[::ffff:10.0.0.1]:1", "203.0.113.9:4711", "203.0.113.9"},
		{"[2001:db8::1]:1", "2001:db8:1::5", "2001:db8:1::5"},
		{"10.0.0.1:1", "198.51.100.7, unknown", "10.0.0.1"},
		{"@", "203.0.113.9", "203.0.113.9"},
	} {
		req := w.request("GET", "/", "", "")
		req.RemoteAddr, req.Header = c.peer, http.Header{"X-Forwarded-For": strings.Split(c.forwarded, ",")}
		w.verify(req)
		rig.Equal(t, w.events[len(w.events)-1].Addr.String(), c.want)
	}
}
