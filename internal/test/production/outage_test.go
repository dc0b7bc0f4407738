package production

import (
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/otjwt/otjwt/internal/test/testenv"
)

const (
	statedTimeout = 3 * time.Second // core.Limits.Timeout
	// slack is for a busy machine. It leaves no room for a second wait.
	slack = 2500 * time.Millisecond
)

func TestOutageGives503InTimeAndEndsByItself(t *testing.T) {
	t.Parallel()
	type databases struct {
		postgres *testenv.PostgreSQL
		redis    *testenv.Redis
	}
	for _, outage := range []struct {
		name       string
		ofLedger   bool
		begin, end func(databases)
	}{
		{"Redis is down", true, func(d databases) { d.redis.Kill() }, func(d databases) { d.redis.Restart() }},
		{"Redis hangs", true, func(d databases) { d.redis.Pause() }, func(d databases) { d.redis.Resume() }},
		{"PostgreSQL is down", false, func(d databases) { d.postgres.Kill() }, func(d databases) { d.postgres.Restart() }},
		{"PostgreSQL hangs", false, func(d databases) { d.postgres.Pause() }, func(d databases) { d.postgres.Resume() }},
	} {
		t.Run(outage.name, func(t *testing.T) {
			t.Parallel()
			d := databases{testenv.StartPostgreSQL(t), testenv.StartRedis(t)}
			// The driver's own timeout must not stand in for core's.
			a, b := startPair(t, "-postgres", d.postgres.URL, "-redis", redisURL(d.redis.Addr)+"?read_timeout=1m")
			both := balance(a, b)
			traffic := startLoad(t, both)
			owner := register(t, a)
			// The servers remember the tokens of known and gone, and have not seen that of unseen.
			known, unseen, gone := owner.logIn(t, both), owner.logIn(t, both), owner.logIn(t, both)
			spent, afterLogout := known.signedCall(t), gone.signedCall(t)
			expect(t, "before the outage", send(a, spent), accepted)
			expect(t, "before the outage", send(b, known.signedCall(t)), accepted)
			expect(t, "before the outage", send(a, gone.signedCall(t)), accepted)
			expect(t, "before the outage", send(b, gone.signedCall(t)), accepted)
			must(t, gone.Logout(t.Context()))

			outage.begin(d)
			began := time.Now()
			renewal := make(chan error, 1)
			go func() { renewal <- traffic.clients[0].Renew(t.Context()) }()
			probes := endpointProbes(t, known)
			probes["a token that has logged out"] = afterLogout
			if outage.ofLedger {
				probes["a remembered token"], probes["a spent token"] = known.signedCall(t), spent
				probes["a token not seen before"] = unseen.signedCall(t)
			} else {
				expect(t, "a remembered token, which needs no store", send(b, known.signedCall(t)), accepted)
				expect(t, "a token not seen before, which needs none either", send(b, unseen.signedCall(t)), accepted)
				expect(t, "a spent token", send(a, spent), replayed)
			}
			expectUnavailable(t, probes, a, b)
			expect(t, "an open route", send(a, newRequest(t, http.MethodGet, publicOrigin+"/healthz", "")), accepted)
			testenv.Eventually(t, "a client's renewal meets the outage", func() bool {
				return len(traffic.clients[0].wire.answered("/auth/renew", http.StatusServiceUnavailable)) > 0
			})
			if outage.ofLedger {
				traffic.expectNoneAcceptedSince(began)
			}
			outage.end(d)

			if got := outcomeOfError(<-renewal); got != accepted && got != unavailable {
				t.Errorf("a renewal during the outage: %s", got)
			}
			for _, c := range []*client{known, unseen, owner.newClient(t, both)} {
				testenv.Eventually(t, "service resumes", func() bool {
					return c.call(t.Context()) == accepted && c.Renew(t.Context()) == nil
				})
				if n := c.wire.logins(); n != 1 {
					t.Errorf("a client logged in %d times, want once", n)
				}
			}
			expectRefused(t, both, []*http.Request{spent}, replayed, expired)
			expectRefused(t, both, []*http.Request{afterLogout}, sessionEnded)
			traffic.finish(unavailable)
		})
	}
}

// endpointProbes returns a request to each endpoint. All need store and ledger.
func endpointProbes(t *testing.T, c *client) map[string]*http.Request {
	t.Helper()
	const auth, post, withPassword = publicOrigin + "/auth/", http.MethodPost, `{"password":"` + password + `",`
	return map[string]*http.Request{
		"register":     newRequest(t, post, auth+"register", withPassword+`"username":"newcomer"}`),
		"login":        loginRequest(t, c.Key),
		"renew":        c.signedRenewal(t),
		"logout":       c.signed(t, post, auth+"logout", ""),
		"add a device": newRequest(t, post, auth+"keys", withPassword+`"username":"`+c.username+`","code":"000000"}`),
		"list keys":    c.signed(t, http.MethodGet, auth+"keys", ""),
		"revoke":       c.signed(t, post, auth+"keys/revoke", withPassword+`"key_id":"`+c.Key.ID()+`"}`),
		"password":     c.signed(t, post, auth+"password", withPassword+`"new_password":"another password"}`),
	}
}

func expectUnavailable(t *testing.T, probes map[string]*http.Request, servers ...*server) {
	t.Helper()
	var senders sync.WaitGroup
	for name, req := range probes {
		for _, s := range servers {
			senders.Go(func() {
				began := time.Now()
				got := send(s, req)
				if took := time.Since(began); got != unavailable || took > statedTimeout+slack {
					t.Errorf("%s: %s after %v, want %s within %v", name, got, took, unavailable, statedTimeout)
				}
			})
		}
	}
	senders.Wait()
}

func (l *load) expectNoneAcceptedSince(since time.Time) {
	l.t.Helper()
	for _, c := range l.clients {
		testenv.Eventually(l.t, "every client meets the outage", func() bool { return l.outcomesOf(c)[unavailable] > 0 })
		for _, e := range c.wire.answered("/api/me", http.StatusOK) {
			if e.began.After(since) {
				l.t.Fatal("a request was let in without the ledger")
			}
		}
	}
}
