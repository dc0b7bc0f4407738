package adaptertest

import (
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// browser keeps cookies by host and not by port, as real ones do.
type browser struct{ jar *cookiejar.Jar }

func newBrowser() browser {
	jar, _ := cookiejar.New(nil)
	return browser{jar}
}

func (b browser) send(s *site, path, token string, headers ...string) answer {
	req := s.request(post, path, "", append(headers, "Authorization", token)...)
	if req.Header.Get("Sec-Fetch-Site") != "cross-site" {
		for _, cookie := range b.jar.Cookies(req.URL) {
			req.AddCookie(cookie)
		}
	}
	a := do(s.raw, req)
	b.jar.SetCookies(req.URL, a.Cookies())
	return a
}

func (b browser) logIn(s *site, headers ...string) (works func() bool) {
	signer, _ := s.grantAndCookie(b.send(s, "/issue", "", headers...))
	return func() bool { return b.send(s, "/api/x", signer.Sign(post, "/api/x", "")).code() == passed }
}

func (u suite) TestTwoApplicationsOnOneHostKeepTheirCookies(t *testing.T) {
	u.eachFramework(t, func(t *testing.T, f Framework) {
		for _, from := range []string{"same-site", "cross-site"} {
			b, first, second := newBrowser(), start(t, f.App, core.Config{}), start(t, f.App, core.Config{})
			for range 2 {
				one, two := b.logIn(first), b.logIn(second, "Sec-Fetch-Site", from)
				again := b.logIn(first)
				rig.Equal(t, []bool{one(), two(), again()}, []bool{true, true, true})
				rig.OK(t, first.Auth.EndSessions(t.Context(), BrowserLogin.Subject))
				rig.OK(t, second.Auth.EndSessions(t.Context(), BrowserLogin.Subject))
			}
			// Logging in again replaces a cookie, and the first one has the plain name.
			u, _ := url.Parse(first.url)
			rig.Equal(t, len(b.jar.Cookies(u)), 2)
			rig.Equal(t, b.jar.Cookies(u)[0].Name, "otjwt")
		}
	})
}

func (u suite) TestCookieThatTellsNoPortIsLeftAlone(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		b := newBrowser()
		u, _ := url.Parse(s.url)
		older := &http.Cookie{Name: "otjwt", Value: strings.Repeat("A", 43)}
		b.jar.SetCookies(u, []*http.Cookie{older})
		rig.Equal(s, b.logIn(s)(), true)
		rig.Equal(s, b.jar.Cookies(u)[0].String(), older.String())
	})
}

func (u suite) TestCookieFitsTheOriginThatWasCalled(t *testing.T) {
	const public, local = "https://api.example.com", "http://localhost:8080"
	u.eachSite(t, core.Config{Origins: []string{public, local}}, func(s *site) {
		for _, c := range []struct{ host, header, value, want string }{
			{"localhost:8080", "", "", local},
			{"API.example.com:443", "Origin", local, public},
			{"127.0.0.1:3000", "Origin", local, local}, // a dev server's proxy
			{"localhost:8080", "X-Forwarded-Proto", "https", public},
			{"localhost:8080", "Origin", "https://app.example.com", public},
			{"other.example", "", "", public},
		} {
			req := s.request(post, "/issue", "", c.header, c.value)
			req.Host = c.host
			signer, cookie := s.grantAndCookie(do(s.raw, req))
			signer.Origin = c.want
			rig.Equal(s, cookie.Secure, c.want == public)
			s.expect(s.signed(signer, get, "/api/x", "", "Cookie", cookie.Name+"="+cookie.Value), passed)
		}
	})
}

func (u suite) TestIssueWithCookieRecordsTheClient(t *testing.T) {
	for _, c := range []struct {
		cfg            core.Config
		address, agent string
	}{
		{core.Config{}, "", ""},
		{core.Config{RecordClients: true}, "127.0.0.1", "Browser/1.0"},
		{core.Config{RecordClients: true, TrustedProxies: []string{"127.0.0.1"}}, "192.0.2.7", "Browser/1.0"},
	} {
		u.eachSite(t, c.cfg, func(s *site) {
			s.grantAndCookie(s.send(post, "/issue", "", "", "User-Agent", "Browser/1.0", "X-Forwarded-For", "192.0.2.7"))
			// On Fiber, this request overwrites the memory of that one.
			s.send(post, "/api/x", "", "", "User-Agent", "Another/2.0", "X-Forwarded-For", "192.0.2.8")
			sessions, err := s.Auth.Sessions(s.Context(), BrowserLogin.Subject)
			rig.OK(s, err)
			rig.Equal(s, len(sessions), 1)
			rig.Equal(s, []string{sessions[0].Address, sessions[0].UserAgent}, []string{c.address, c.agent})
		})
	}
}
