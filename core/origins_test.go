package core_test

import (
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func TestWildcardOriginsDoNotPassInSilence(t *testing.T) {
	for _, wildcard := range []string{"https://*.example.com", "https://*", "*", "*.example.com", "http://localhost:*"} {
		auth, err := core.New(core.Config{Secrets: core.NewSecrets(core.GenerateSecret()), Origins: []string{wildcard}})
		if err == nil {
			auth.Close()
		}
		rig.Contains(t, err, "Config.Origins", "wildcards do not work", "list each origin")
	}
	w := newWorld(t, core.Config{Origins: []string{"https://*.example.com", origin}})
	rig.Contains(t, w.log.String(), "level=WARN", "wildcards do not work", "https://*.example.com")
	rig.Equal(t, w.Origins(), []string{origin})
	rig.Equal(t, w.use(w.signer()), passed)
}

func TestOnlyTheLogBlamesTheOriginForALogin(t *testing.T) {
	w := newWorld(t, core.Config{Origins: []string{"http://127.0.0.1:8080"}, Limits: core.Limits{AttemptsPerMinute: 2}})
	key := w.serviceKey(core.ServiceKey{Subject: "job"})
	unknown := w.login(wire.RawKey(wire.Encode(make([]byte, 16)), wire.KeyBytes(key)), "")
	rig.Lacks(t, w.log.String(), "Config.Origins")
	rig.Equal(t, w.login(key, "").Response, unknown.Response)
	rig.Contains(t, w.log.String(), "another origin", "compare Config.Origins", "http://127.0.0.1:8080")

	logged := len(w.log.String())
	rig.Equal(t, w.login(key, "").code, core.CodeRateLimited)
	rig.Contains(t, w.log.String()[logged:], "compare Config.Origins")
}

func TestStrippedPrefixIsPutBeforeAnEmptyPathToo(t *testing.T) {
	w := newWorld(t, core.Config{StrippedPrefix: "/api"})
	s := w.signer()
	for signed, want := range map[string]core.Code{"/?a=1": core.CodeInvalidToken, "/api/?a=1": passed} {
		_, code := w.verify(w.request("GET", origin+"?a=1", "", s.Sign("GET", signed, "")))
		rig.Equal(t, code, want)
	}
}
