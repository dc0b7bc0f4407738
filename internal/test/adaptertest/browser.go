package adaptertest

import (
	"bufio"
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func (s *site) grantAndCookie(a answer) (rig.Signer, *http.Cookie) {
	s.Helper()
	var grant core.Grant
	rig.OK(s, json.Unmarshal([]byte(s.expect(a, passed).text), &grant))
	rig.Equal(s, a.Header.Get("Cache-Control"), "no-store")
	rig.Equal(s, len(a.Cookies()), 1)
	return rig.NewSigner(grant, s.origin, s.clock.Now), a.Cookies()[0]
}

func (u suite) TestCookieBinding(t *testing.T) {
	for origin, name := range map[string]string{"https://api.example.com": "__Host-otjwt", "http://localhost": "otjwt"} {
		u.eachSite(t, core.Config{Origins: []string{origin}}, func(s *site) {
			signer, cookie := s.grantAndCookie(s.send(post, "/issue", "", "", "Cookie", name+"=malformed"))
			rig.Equal(s, cookie.String(), (&http.Cookie{
				Name: name, Value: cookie.Value, Path: "/", MaxAge: 30 * 24 * 3600,
				HttpOnly: true, Secure: name != "otjwt", SameSite: http.SameSiteStrictMode,
			}).String())
			rig.Equal(s, len(cookie.Value), 43)
			pair := name + "=" + cookie.Value
			_, other := s.grantAndCookie(s.send(post, "/issue", "", ""))
			for _, path := range []string{"/api/x", "/auth/renew", "/auth/logout"} {
				s.expect(s.signed(signer, post, path, ""), core.CodeSessionEnded)
				s.expect(s.signed(signer, post, path, "", "Cookie", name+"="+other.Value), core.CodeSessionEnded)
				s.expect(s.signed(signer, post, path, "", "Cookie", "x"+pair), core.CodeSessionEnded)
			}
			s.expect(s.signed(signer, post, "/api/x", "", "Cookie", `a="b c; `+pair+"; z=1"), passed)

			var renewed core.Grant
			rig.OK(s, json.Unmarshal([]byte(s.signed(signer, post, "/auth/renew", "", "Cookie", pair).text), &renewed))
			signer.JWT0 = renewed.Token
			s.expect(s.signed(signer, get, "/api/x", ""), core.CodeSessionEnded)
			s.expect(s.signed(signer, get, "/api/x", "", "Cookie", pair), passed)

			// A login with a key keeps the browser's cookie, and is bound to it.
			key, err := s.Auth.CreateServiceKey(s.Context(), core.ServiceKey{Subject: BrowserLogin.Subject})
			rig.OK(s, err)
			proof := wire.LoginProof(wire.KeyBytes(key), origin, key.ID(), signer.Factor(wire.FormEmpty))
			body, _ := json.Marshal(wire.LoginRequest{KeyID: key.ID(), Proof: proof.Encode(), Cookie: true})
			s.expect(s.send(post, "/auth/login", string(body), "", "Origin", "null", "Content-Type", "text/plain"), core.CodeInvalidRequest)
			signer, kept := s.grantAndCookie(s.send(post, "/auth/login", string(body), "", "Cookie", pair, "Origin", origin, "Content-Type", "application/json"))
			signer.Key = wire.KeyBytes(key)
			rig.Equal(s, kept.String(), cookie.String())
			s.expect(s.signed(signer, get, "/api/x", ""), core.CodeSessionEnded)
			s.expect(s.signed(signer, get, "/api/x", "", "Cookie", pair), passed)
		})
	}
}

// Script can set the cookie before the server has, and would then know its value.
func (u suite) TestPlantedCookieIsNotKept(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		_, ended := s.grantAndCookie(s.send(post, "/issue", "", ""))
		rig.OK(s, s.Auth.EndSessions(s.Context(), BrowserLogin.Subject))
		_, attackers, err := s.Auth.IssueWithCookie(s.Context(), http.Header{}, core.Login{Subject: "attacker"})
		rig.OK(s, err)
		for _, planted := range []string{strings.Repeat("A", 43), attackers.Value, ended.Value} {
			signer, _ := s.grantAndCookie(s.send(post, "/issue", "", "", "Cookie", "otjwt="+planted))
			s.expect(s.signed(signer, get, "/api/x", "", "Cookie", "otjwt="+planted), core.CodeSessionEnded)
		}
		_, expired := s.grantAndCookie(s.send(post, "/issue", "", ""))
		s.clock.Advance(31 * 24 * 60 * minute)
		_, next := s.grantAndCookie(s.send(post, "/issue", "", "", "Cookie", "otjwt="+expired.Value))
		rig.Equal(s, next.Value != expired.Value, true)
	})
}

func (s *site) signURL(path string) string {
	url, err := s.transport(s.url, clienttransport.Config{}).SignURL(s.Context(), s.url+path)
	rig.OK(s, err)
	return url
}

func (u suite) TestURLTokenWorksOnceAndOnlyWhereAllowed(t *testing.T) {
	for _, mode := range []core.Mode{core.ModeRequest, core.ModeTOTP} {
		u.eachSite(t, core.Config{Mode: mode}, func(s *site) {
			for _, path := range []string{"/url/x", "/url/x?", "/url/x?a=1&otjwt=old&b=%26"} {
				url := s.signURL(path)
				s.expect(s.send(get, url, "", ""), passed)
				s.expect(s.send(get, url, "", ""), core.CodeTokenReplayed)
			}
			s.expect(s.send(get, s.signURL("/api/x"), "", ""), core.CodeMissingToken)
			s.expect(s.send(post, s.signURL("/url/x"), "", ""), core.CodeMissingToken)
			s.expect(s.send(get, s.signURL("/url/x")+"&late=1", "", ""), core.CodeMissingToken)
			s.expect(s.send(get, strings.Replace(s.signURL("/url/x?a=1"), "a=1", "a=2", 1), "", ""), core.CodeInvalidToken)
			s.expect(s.send(get, s.signURL("/url/x"), "", s.signer().Sign(get, "/url/x", "")), core.CodeInvalidToken)
			s.expect(s.send(get, "/url/x?otjwt="+s.signer().TOTP()[6:], "", ""), core.CodeInvalidToken)
			s.expect(s.send(get, s.signURL("/urladmin/x"), "", ""), core.CodeInsufficientScope)
			rig.Lacks(s, s.log.String(), "eyJ")
		})
	}
}

func (u suite) TestWebSocketAndEventsBehindTheMiddleware(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		for url, via := range map[string]http.RoundTripper{s.url + "/socket": s.client(), s.signURL("/socket"): s.raw} {
			conn, _, err := websocket.Dial(s.Context(), url, &websocket.DialOptions{HTTPClient: &http.Client{Transport: via}}) //nolint:bodyclose // Dial owns the body
			rig.OK(s, err)
			_, message, err := conn.Read(s.Context())
			rig.OK(s, err)
			rig.Equal(s, string(message), "u1")
			_ = conn.CloseNow()
		}
		resp, err := s.client().RoundTrip(s.request(get, "/events", ""))
		rig.OK(s, err)
		defer func() { _ = resp.Body.Close() }()
		line, err := bufio.NewReader(resp.Body).ReadString('\n') // the handler has not finished
		rig.OK(s, err)
		rig.Equal(s, line, "data: u1\n")
	})
}

const pageOrigin = "https://app.example.com"

func (s *site) preflight(path string) answer {
	return s.send(http.MethodOptions, path, "", "", "Origin", pageOrigin,
		"Access-Control-Request-Method", http.MethodPut, "Access-Control-Request-Headers", "authorization,content-type")
}

func (u suite) TestPreflightNeedsNoTokenAndRunsNoHandler(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		for _, path := range []string{"/api/x", "/admin/x", "/auth/login"} {
			a := s.preflight(path)
			rig.Equal(s, a.StatusCode, 204)
			rig.Equal(s, a.Header.Get("Access-Control-Allow-Origin"), "") // that is the application's decision
		}
		s.expect(s.send(http.MethodOptions, "/api/x", "", ""), core.CodeMissingToken)
		s.expect(s.send(get, "/api/x", "", "", "Origin", pageOrigin, "Access-Control-Request-Method", get), core.CodeMissingToken)
		rig.Equal(s, s.handled.Load(), 0)
	})
}
