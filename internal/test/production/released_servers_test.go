package production

import (
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"slices"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/testenv"
	"github.com/otjwt/otjwt/internal/wire"
)

// startBothVersions lets the released server set up the store, as it has before an upgrade.
func startBothVersions(t *testing.T, flags ...string) (old, current *server) {
	t.Helper()
	old = released.startServer(t, core.GenerateSecret(), flags...)
	return old, today.startServer(t, old.secrets, flags...)
}

// eachWay runs a test twice, with the two servers in either role.
func eachWay(t *testing.T, a, b *server, test func(t *testing.T, here, there *server)) {
	t.Helper()
	t.Run(a.version.name+" then "+b.version.name, func(t *testing.T) { test(t, a, b) })
	t.Run(b.version.name+" then "+a.version.name, func(t *testing.T) { test(t, b, a) })
}

func TestReleasedServerRunsBesideTodays(t *testing.T) {
	t.Parallel()
	requireReleased(t)
	for name, store := range map[string]func(*testing.T) []string{
		"PostgreSQL": func(t *testing.T) []string { return []string{"-postgres", testenv.StartPostgreSQL(t).URL} },
		"SQLite":     func(t *testing.T) []string { return []string{"-data", t.TempDir()} },
	} {
		t.Run(name, func(t *testing.T) {
			flags := append(store(t), "-redis", redisURL(testenv.StartRedis(t).Addr))
			old, current := startBothVersions(t, flags...)
			for name, test := range map[string]func(*testing.T, *server, *server){
				"account": accountIsShared, "tokens": tokensAreAcceptedOnce, "logout": logoutHolds,
				"revocation": revocationHolds, "cookie": cookieSessionIsShared,
			} {
				t.Run(name, func(t *testing.T) { eachWay(t, old, current, test) })
			}
			t.Run("hotp", func(t *testing.T) {
				old, current := startBothVersions(t, slices.Concat(flags, []string{"-mode", "hotp"})...)
				eachWay(t, old, current, tokensAreAcceptedOnce)
			})
			t.Run("rollback", func(t *testing.T) {
				c := register(t, current).logIn(t, current)
				old.crashAndRestart() // on a store that today's server has opened
				expect(t, "a session from before the restart", send(old, c.signedCall(t)), accepted)
			})
		})
	}
}

func accountIsShared(t *testing.T, here, there *server) {
	owner := register(t, here)
	c := owner.logIn(t, there)
	expect(t, "a session from the other server", whoAmI(t.Context(), c.via(t, here), meURL, owner.Subject), accepted)
	got, grant := answer(here, c.signedRenewal(t))
	expect(t, "its renewal", got, accepted)
	expect(t, "the renewed token", send(there, owner.resume(t, there, grant).signedCall(t)), accepted)
	addDevice(t, there, owner)
}

// via signs as c does, and sends to s without any retry.
func (c *client) via(t *testing.T, s *server) http.RoundTripper {
	return roundTripFunc(func(req *http.Request) (*http.Response, error) {
		must(t, c.Sign(req))
		return s.RoundTrip(req)
	})
}

func tokensAreAcceptedOnce(t *testing.T, here, there *server) {
	owner := register(t, here)
	key, err := owner.keys.Load(t.Context())
	must(t, err)
	c := owner.logIn(t, here)
	for _, kind := range []struct {
		name    string
		make    func() *http.Request
		refusal outcome
	}{
		{"a route token", func() *http.Request { return c.signedCall(t) }, replayed},
		{"a renewal token", func() *http.Request { return c.signedRenewal(t) }, replayed},
		{"a login proof", func() *http.Request { return loginRequest(t, key) }, badCredentials},
	} {
		for _, order := range [][2]*server{{here, there}, {there, here}} {
			req := kind.make()
			expect(t, kind.name, send(order[0], req), accepted)
			expect(t, kind.name+" again, on "+order[1].version.name, send(order[1], req), kind.refusal)
		}
		want := map[outcome]int{accepted: 1, kind.refusal: 3}
		if got := sendAtOnce(kind.make(), here, there, here, there); !maps.Equal(got, want) {
			t.Fatalf("four copies of %s: %v, want %v", kind.name, got, want)
		}
	}
}

func logoutHolds(t *testing.T, here, there *server) {
	owner := register(t, here)
	for _, openedOn := range []*server{here, there} {
		c := owner.logIn(t, openedOn)
		// The other server now remembers the token, and will not ask the store.
		expect(t, "before the logout", send(there, c.signedCall(t)), accepted)
		expect(t, "the logout", send(here, c.signed(t, http.MethodPost, publicOrigin+"/auth/logout", "")), accepted)
		expect(t, "the next request", send(there, c.signedCall(t)), sessionEnded)
		expect(t, "a renewal", send(there, c.signedRenewal(t)), sessionEnded)
	}
}

func revocationHolds(t *testing.T, here, there *server) {
	owner := register(t, there)
	c := owner.logIn(t, here)
	expect(t, "before the revocation", send(there, c.signedCall(t)), accepted)
	call := c.signedCall(t)
	must(t, c.RevokeKey(t.Context(), owner.Key.ID(), password))
	expect(t, "the key's session", send(there, call), sessionEnded)
	expect(t, "a login with the key", send(there, loginRequest(t, owner.Key)), badCredentials)
}

func cookieSessionIsShared(t *testing.T, here, there *server) {
	owner := register(t, here)
	jar := map[string]string{}
	withCookies := func(req *http.Request) *http.Request {
		for name, value := range jar {
			req.AddCookie(&http.Cookie{Name: name, Value: value})
		}
		return req
	}
	logIn := func(s *server) *client {
		var login wire.LoginRequest
		must(t, json.NewDecoder(loginRequest(t, owner.Key).Body).Decode(&login))
		login.Cookie = true
		body, err := json.Marshal(login)
		must(t, err)
		resp, err := s.RoundTrip(withCookies(newRequest(t, http.MethodPost, publicOrigin+"/auth/login", string(body))))
		must(t, err)
		defer func() { _ = resp.Body.Close() }()
		grant, err := io.ReadAll(resp.Body)
		must(t, err)
		if resp.StatusCode != http.StatusOK || len(resp.Cookies()) == 0 {
			t.Fatalf("the login got %s and %d cookies", resp.Status, len(resp.Cookies()))
		}
		for _, cookie := range resp.Cookies() {
			if jar[cookie.Name] = cookie.Value; cookie.MaxAge < 0 {
				delete(jar, cookie.Name)
			}
		}
		return owner.resume(t, s, grant)
	}

	first := logIn(here)
	expect(t, "with the cookie", send(there, withCookies(first.signedCall(t))), accepted)
	expect(t, "without the cookie", send(there, first.signedCall(t)), sessionEnded)
	got, grant := answer(there, withCookies(first.signedRenewal(t)))
	expect(t, "a renewal", got, accepted)
	renewed, second := owner.resume(t, here, grant), logIn(there)
	for _, s := range []*server{here, there} {
		expect(t, "the renewed session after a second login", send(s, withCookies(renewed.signedCall(t))), accepted)
		expect(t, "the second session", send(s, withCookies(second.signedCall(t))), accepted)
		expect(t, "the renewed session without the cookie", send(s, renewed.signedCall(t)), sessionEnded)
	}
}
