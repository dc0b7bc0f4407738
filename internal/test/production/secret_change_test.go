package production

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
)

func TestChangeOfMasterSecretLogsNobodyOut(t *testing.T) {
	t.Parallel()
	a, b := startPair(t, sharedStorage(t)...)
	both := balance(a, b)
	traffic := startLoad(t, both)
	oldSecret, newSecret := a.secrets, core.GenerateSecret()
	dormant := register(t, a)
	napper, sleeper := register(t, a).logIn(t, both), register(t, a).logIn(t, both)

	deploy := func(secrets string) {
		for _, pair := range [][2]*server{{a, b}, {b, a}} {
			changed, unchanged := pair[0], pair[1]
			both.use(unchanged)
			if code := changed.Stop(); code != 0 {
				t.Fatalf("the server exited with %d", code)
			}
			changed.secrets = secrets
			changed.launch()
			changed.awaitListening()
			both.use(a, b)

			// The other server must read what this one encrypts and signs.
			newcomer := register(t, changed).logIn(t, changed)
			expect(t, "a token and key from the changed server", send(unchanged, newcomer.signedCall(t)), accepted)
			for _, c := range traffic.clients {
				must(t, c.Renew(t.Context()))
			}
			traffic.awaitProgress()
		}
	}
	deploy(oldSecret + "," + newSecret)
	deploy(newSecret + "," + oldSecret)

	// Each has a key and an authenticator secret: the load's accounts, the three
	// above, and the two newcomers of the first deployment.
	expectReencrypted(t, a, 2*(loadClients+3+2))
	expectReencrypted(t, b, 0)
	traffic.awaitProgress()

	// This stands for the wait of TokenTTL+RenewWindow, in which every client
	// that can still renew does so.
	must(t, napper.Renew(t.Context()))
	deploy(newSecret)

	traffic.finish()
	expect(t, "a client that renewed in time", send(both, napper.signedCall(t)), accepted)
	expect(t, "a client that did not, which is why one waits", send(both, sleeper.signedRenewal(t)), sessionEnded)
	expect(t, "an account that was idle throughout", dormant.newClient(t, both).call(t.Context()), accepted)
	addDevice(t, both, dormant)
}

func expectReencrypted(t *testing.T, like *server, values int) {
	t.Helper()
	output, err := like.command("-reencrypt").CombinedOutput()
	if err != nil || !strings.Contains(string(output), fmt.Sprintf("values=%d\n", values)) {
		t.Fatalf("-reencrypt: %v, want %d values changed\n%s", err, values, output)
	}
}

// addDevice needs the server to decrypt the account's authenticator secret.
func addDevice(t *testing.T, via http.RoundTripper, a account) {
	t.Helper()
	authenticator, err := otp.NewKeyFromURL(a.OTPAuth)
	must(t, err)
	code, err := totp.GenerateCode(authenticator.Secret(), time.Now())
	must(t, err)
	a.keys = emptyKeyStore()
	c := a.newClient(t, via)
	_, err = c.AddDevice(t.Context(), clienttransport.Device{Username: a.username, Code: code})
	must(t, err)
	expect(t, "a new device", c.call(t.Context()), accepted)
}
