package production

import (
	"net/http"
	"testing"

	"github.com/otjwt/otjwt/core"
)

func TestTwoOriginsShareALoginButNoToken(t *testing.T) {
	t.Parallel()
	const otherHost, otherOrigin = "reports.test", "https://reports.test"
	storage := sharedStorage(t)
	home := startServer(t, core.GenerateSecret(), storage...)
	other := startServer(t, home.secrets, append(storage, "-origin", otherOrigin, "-framework", "gin")...)
	byHost := roundTripFunc(func(req *http.Request) (*http.Response, error) {
		if req.URL.Host == otherHost {
			return other.RoundTrip(req)
		}
		return home.RoundTrip(req)
	})
	traffic := startLoad(t, byHost, otherOrigin)
	c := register(t, home).logIn(t, byHost, otherOrigin)

	for _, way := range []struct {
		origin       string
		right, wrong *server
	}{{publicOrigin, home, other}, {otherOrigin, other, home}} {
		req := c.signed(t, http.MethodGet, way.origin+"/api/me", "")
		// Host names the signed origin too. No header may make a server try it.
		req.Header.Set("X-Forwarded-Host", req.URL.Host)
		req.Header.Set("X-Forwarded-Proto", req.URL.Scheme)
		req.Header.Set("Origin", way.origin)
		expect(t, "at the wrong service", send(way.wrong, req), invalidToken)
		expect(t, "then at the right one", send(way.right, req), accepted)
	}
	login := loginRequest(t, c.Key)
	expect(t, "a login proof at the wrong service", send(other, login), badCredentials)
	expect(t, "then at the right one", send(home, login), accepted)

	late := c.signed(t, http.MethodGet, otherOrigin+"/api/me", "")
	must(t, c.Logout(t.Context()))
	expect(t, "the other service after a logout at home", send(other, late), sessionEnded)
	traffic.finish()
}
