package production

import (
	"encoding/json"
	"maps"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

func TestTokenSentToTwoServersAtOnceIsAcceptedOnce(t *testing.T) {
	t.Parallel()
	storage := sharedStorage(t)
	for _, mode := range []string{"request", "hotp"} {
		t.Run(mode, func(t *testing.T) {
			a, b := startPair(t, append([]string{"-mode", mode}, storage...)...)
			traffic := startLoad(t, balance(a, b))
			expectAcceptedOnce(t, register(t, a).logIn(t, a), 100, a, b)
			traffic.finish()
		})
	}
}

func expectAcceptedOnce(t *testing.T, c *client, tokens int, a, b *server) {
	t.Helper()
	want := map[outcome]int{accepted: 1, replayed: 3}
	for range tokens {
		if got := sendAtOnce(c.signedCall(t), a, b, a, b); !maps.Equal(got, want) {
			t.Fatalf("four copies of a token: %v, want %v", got, want)
		}
	}
}

func TestLogoutOnOneServerHoldsOnTheOther(t *testing.T) {
	t.Parallel()
	a, b := startPair(t, sharedStorage(t)...)
	traffic := startLoad(t, balance(a, b))
	owner := register(t, a)
	for _, pair := range [][2]*server{{a, b}, {b, a}} {
		here, there := pair[0], pair[1]
		c := owner.logIn(t, here)
		// The other server now remembers the token, and will not ask the store.
		expect(t, "before the logout", send(there, c.signedCall(t)), accepted)
		call, renewal := c.signedCall(t), c.signedRenewal(t)
		must(t, c.Logout(t.Context()))
		expect(t, "the next request", send(there, call), sessionEnded)
		expect(t, "a renewal", send(there, renewal), sessionEnded)
	}
	traffic.finish()
}

func TestLogoutThatRacesARenewalHolds(t *testing.T) {
	t.Parallel()
	postgres, redis := testenv.StartPostgreSQL(t), testenv.StartRedis(t)
	ledgerOfB := startGate(t, redis.Addr)
	a := startServer(t, core.GenerateSecret(), "-postgres", postgres.URL, "-redis", redisURL(redis.Addr))
	b := startServer(t, a.secrets, "-postgres", postgres.URL, "-redis", redisURL(ledgerOfB.addr))
	traffic := startLoad(t, balance(a, b))
	owner := register(t, a)

	// The renewal is stopped before each of its writes to the ledger in turn.
	// The last of them enters the new token after the logout has cleared it.
	t.Run("logout inside the renewal", func(t *testing.T) {
		const writes = 2 // the proof, and the new token
		for nth := 1; nth <= writes; nth++ {
			c := owner.logIn(t, a)
			expect(t, "before the logout", send(b, c.signedCall(t)), accepted)
			call, renewal := c.signedCall(t), c.signedRenewal(t)
			held, release := ledgerOfB.hold(t.Context(), c.sessionID(t), nth)
			renewed := make(chan outcome, 1)
			go func() { renewed <- send(b, renewal) }()
			select {
			case <-held:
			case got := <-renewed:
				t.Fatalf("the renewal ended before write %d: %s", nth, got)
			}
			must(t, c.Logout(t.Context()))
			release()
			expect(t, "the renewal", <-renewed, sessionEnded)
			expect(t, "the old token", send(b, call), sessionEnded)
		}
	})

	t.Run("as it comes", func(t *testing.T) {
		for round := range 20 {
			c := owner.logIn(t, a)
			expect(t, "before the logout", send(b, c.signedCall(t)), accepted)
			afterwards, renewal := []*http.Request{c.signedCall(t)}, c.signedRenewal(t)
			var logout sync.WaitGroup
			logout.Go(func() {
				time.Sleep(time.Duration(round*round) * 50 * time.Microsecond)
				if err := c.Logout(t.Context()); err != nil {
					t.Error(err)
				}
			})
			got, grant := answer(b, renewal)
			if got == accepted {
				winner := owner.resume(t, b, grant)
				send(b, winner.signedCall(t)) // if it is in time, b remembers the new token too
				afterwards = append(afterwards, winner.signedCall(t), winner.signedRenewal(t))
			}
			logout.Wait()
			if got != accepted {
				expect(t, "a renewal that lost", got, sessionEnded)
			}
			for _, req := range afterwards {
				expect(t, "after the logout", send(b, req), sessionEnded)
				expect(t, "after the logout", send(a, req), sessionEnded)
			}
		}
	})
	traffic.finish()
}

func (c *client) signedRenewal(t *testing.T) *http.Request {
	t.Helper()
	return c.signed(t, http.MethodPost, publicOrigin+"/auth/renew", "")
}

// sessionID is the sid claim without its MAC.
func (c *client) sessionID(t *testing.T) string {
	t.Helper()
	grant, _ := c.Grant()
	var claims struct {
		jwt.RegisteredClaims
		SID string `json:"sid"`
	}
	_, _, err := jwt.NewParser().ParseUnverified(grant.Token, &claims)
	must(t, err)
	const idLength = 22
	return claims.SID[:idLength]
}

// resume returns a client that signs with the grant in an endpoint's answer.
func (a account) resume(t *testing.T, via http.RoundTripper, answer []byte) *client {
	t.Helper()
	var grant clienttransport.Grant
	must(t, json.Unmarshal(answer, &grant))
	transport, err := clienttransport.New(clienttransport.Config{BaseURL: publicOrigin, KeyStore: a.keys, Grant: &grant, Base: via})
	must(t, err)
	return &client{account: a, Transport: transport}
}
