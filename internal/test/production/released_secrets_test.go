package production

import (
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// savedSecret is text that the released version takes literally.
type savedSecret struct {
	secret, text string
	// session is what becomes of one from before an upgrade that skips the steps.
	session outcome
}

func savedSecrets() map[string]savedSecret {
	secret := core.GenerateSecret()
	return map[string]savedSecret{
		"comment":  {secret, "# production master secret - do not commit this file\n" + secret + "\n", sessionEnded},
		"quotes":   {secret, `"` + secret + `"`, accepted},
		"env file": {secret, "export OTJWT_SECRETS='" + secret + "," + core.GenerateSecret() + "' # new and old", accepted},
	}
}

// redeploy restarts the server as another version or with other secrets.
func (s *server) redeploy(v *version, secrets string) {
	s.version, s.secrets = v, secrets
	s.crashAndRestart()
}

func TestUpgradeOpensWhatWasStoredUnderTheLiteralText(t *testing.T) {
	t.Parallel()
	requireReleased(t)
	for name, saved := range savedSecrets() {
		t.Run(name, func(t *testing.T) {
			secret, text := saved.secret, saved.text
			s := released.startServer(t, text, "-data", t.TempDir(), "-redis", redisURL(testenv.StartRedis(t).Addr))
			owner := register(t, s)
			c := owner.logIn(t, s)

			s.redeploy(today, text)
			expect(t, "a session from before", send(s, c.signedCall(t)), saved.session)
			expect(t, "a client that may log in again", c.call(t.Context()), accepted)
			if log := s.Output(); !strings.Contains(log, "Reencrypt") || strings.Contains(log, secret) {
				t.Errorf("want the upgrade step and no secret in the log:\n%s", log)
			}
			expectReencrypted(t, s, 2)

			s.redeploy(today, secret)
			addDevice(t, s, owner)
			expect(t, "the first key", send(s, loginRequest(t, owner.Key)), accepted)
		})
	}
}

func TestUpgradeInStepsFromLiteralTextLogsNobodyOut(t *testing.T) {
	t.Parallel()
	requireReleased(t)
	for name, saved := range savedSecrets() {
		t.Run(name, func(t *testing.T) {
			secret, text := saved.secret, saved.text
			flags := []string{"-data", t.TempDir(), "-redis", redisURL(testenv.StartRedis(t).Addr)}
			a, b := released.startServer(t, text, flags...), released.startServer(t, text, flags...)
			dormant, c := register(t, a), register(t, a).logIn(t, balance(a, b))

			deploy := func(v *version, secrets string) {
				for _, s := range []*server{a, b} {
					s.redeploy(v, secrets)
					for _, pair := range [][2]*server{{a, b}, {b, a}} {
						expect(t, "the first session", send(pair[0], c.signedCall(t)), accepted)
						newcomer := register(t, pair[0]).logIn(t, pair[0])
						expect(t, "a token and key from the other server", send(pair[1], newcomer.signedCall(t)), accepted)
					}
				}
			}
			deploy(released, text+"\n"+secret)
			deploy(released, secret+"\n"+text)
			must(t, c.Renew(t.Context())) // this stands for the wait
			deploy(today, secret+"\n"+text)
			must(t, a.command("-reencrypt").Run())
			expectReencrypted(t, b, 0)
			deploy(today, secret)

			expect(t, "an account that was idle throughout", send(a, loginRequest(t, dormant.Key)), accepted)
			addDevice(t, b, dormant)
			if logins := c.wire.logins(); logins != 1 {
				t.Errorf("the client logged in %d times", logins)
			}
		})
	}
}
