package adaptertest

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func (u suite) TestEachRequestGetsItsOwnIdentityAndClaims(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		want := seen{Subject: "u1", FromContext: "u1", Body: digest(""), Scopes: []string{"a", "b"}, Claims: Claims{"acme", []string{"owner"}}}
		signer := s.signerFor(core.Login{Subject: "u1", Scopes: want.Scopes, Claims: want.Claims})
		for range 3 { // the handler overwrites all that it gets
			rig.Equal(s, s.signed(signer, get, "/api/x", "").seen, want)
		}
	})
}

func (u suite) TestOptionalAuth(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		rig.Equal(s, s.expect(s.send(post, "/optional/x", "body", ""), passed).seen, seen{Body: digest("body")})
		rig.Equal(s, s.expect(s.send(get, "/optional/x", "", "Bearer old"), passed).seen.Subject, "")
		rig.Equal(s, s.signed(s.signer(), get, "/optional/x", "").seen.Subject, "u1")
		s.expect(s.send(get, "/optional/x", "", "OTJWT a.b.c"), core.CodeInvalidToken)
	})
}

func (u suite) TestSkip(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		rig.Equal(s, s.expect(s.send(get, "/skip/x", "", "Bearer old"), passed).seen.Subject, "")
		s.expect(s.send(get, "/skip/x", "", ""), core.CodeMissingToken)
	})
}

func (u suite) TestCustomErrorHandlerKeepsTheChallenge(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		refused := s.send(get, "/custom/x", "", "")
		rig.Equal(s, refused.StatusCode, 401)
		rig.Equal(s, refused.text, "custom missing_token")
		rig.Equal(s, s.handled.Load(), 0)
		frozen := s.clock.Now()
		client := s.transport(s.url, clienttransport.Config{Now: func() time.Time { return frozen }})
		for range 2 {
			s.expect(do(client, s.request(get, "/custom/x", "")), passed)
			s.clock.Advance(time.Hour)
		}
	})
}

func (u suite) TestTwoMiddlewaresSpendOnce(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		token := s.signer().Sign(post, "/twice/x", "body")
		rig.Equal(s, s.send(post, "/twice/x", "body", token).seen.Body, digest("body"))
		s.expect(s.send(post, "/twice/x", "body", token), core.CodeTokenReplayed)
	})
}

func (u suite) TestMiddlewareBeforeMount(t *testing.T) {
	u.eachCatchAll(t, true, core.Config{Accounts: true}, func(t *testing.T, s *site, prefix string) {
		client := s.transport(s.url+prefix, clienttransport.Config{KeyStore: clienttransport.KeyInMemory(core.Key{}), Password: "password1"})
		_, err := client.Register(t.Context(), clienttransport.Registration{Username: "demo"})
		rig.OK(t, err)
		rig.OK(t, client.Renew(t.Context()))
		_, err = client.Keys(t.Context())
		rig.OK(t, err)
		// What only resembles an endpoint is the application's, and protected.
		for _, path := range []string{"/x" + prefix + "/auth/login", prefix + "/auth/login/x", prefix + "/auth/other", prefix + "/auth/login/../x"} {
			s.expect(s.send(post, path, "", ""), core.CodeMissingToken)
		}
		rig.Equal(t, s.handled.Load(), 0)
		body, contentType := multipartBody(t, "content")
		s.expect(do(client, s.request(post, "/x/auth/login", body, "Content-Type", contentType)), passed)
		rig.Equal(t, s.handled.Load(), 1)
	})
}

func (u suite) TestUnmountedEndpointPathsAreProtected(t *testing.T) {
	u.eachCatchAll(t, false, core.Config{}, func(_ *testing.T, s *site, prefix string) {
		s.expect(s.send(post, prefix+"/auth/login", "", ""), core.CodeMissingToken)
	})
}

const registration = `{"username":"demo","password":"password1"}`

func (u suite) TestScopesGuardRegistrationButNotLogin(t *testing.T) {
	u.eachFramework(t, func(t *testing.T, f Framework) {
		s := start(t, f.Scoped, core.Config{Accounts: true})
		s.expect(s.send(post, "/auth/register", registration, ""), core.CodeMissingToken)
		s.expect(s.signed(s.signer(), post, "/auth/register", registration), core.CodeInsufficientScope)
		s.expect(s.send(post, "/auth/login", "", ""), core.CodeInvalidRequest)
		s.expect(s.signed(s.signerFor(core.Login{Subject: "u1", Scopes: []string{"admin"}}), post, "/auth/register", registration), passed)
	})
}

func (u suite) TestEndpointsRefuseBadRequests(t *testing.T) {
	u.eachSite(t, core.Config{Accounts: true}, func(s *site) {
		rig.Equal(s, s.expect(s.send(get, "/auth/login", "", ""), core.CodeMethodNotAllowed).Header.Get("Allow"), "POST")
		rig.Contains(s, s.expect(s.send(post, "/auth/register", `{"username":7}`, ""), core.CodeInvalidRequest).text, "username")
		s.expect(s.send(post, "/auth/register", strings.Repeat(" ", 64<<10+1), ""), core.CodeBodyTooLarge)
		s.expect(s.send(post, "/auth/renew", "", ""), core.CodeMissingToken)
	})
}

func (u suite) TestSpellingsOfANameAndPasswordAreOneAccount(t *testing.T) {
	u.eachSite(t, core.Config{Accounts: true}, func(s *site) {
		long := strings.Repeat("é", 200)
		for _, c := range [][4]string{
			{"Ren\u00e9e", "caf\u00e9 au lait", "  RENE\u0301E\n", "cafe\u0301\u00a0au lait"},
			{"Demo.User+tag@Example.com", " ❤️ 👨‍👩‍👧 spaces ", "demo.user+tag@example.COM", " ❤️ 👨‍👩‍👧 spaces "},
			{"ＷＩＤＥ", long, "wide", strings.Repeat("e\u0301", 200)},
		} {
			device := func(password string) *clienttransport.Transport {
				return s.transport(s.url, clienttransport.Config{KeyStore: clienttransport.KeyInMemory(core.Key{}), Password: password})
			}
			enrollment, err := device(c[1]).Register(s.Context(), clienttransport.Registration{Username: c[0]})
			rig.OK(s, err)
			second := device(c[3])
			_, err = second.AddDevice(s.Context(), clienttransport.Device{Username: c[2], Code: s.code(enrollment)})
			rig.OK(s, err)
			rig.Equal(s, do(second, s.request(get, "/api/x", "")).seen.Subject, enrollment.Subject)
			_, err = device(c[3]).Register(s.Context(), clienttransport.Registration{Username: c[2]})
			rig.Is(s, err, clienttransport.ErrUsernameTaken)
		}
	})
}

func (s *site) code(enrollment core.Enrollment) string {
	uri, err := otp.NewKeyFromURL(enrollment.OTPAuth)
	rig.OK(s, err)
	code, err := totp.GenerateCode(uri.Secret(), s.clock.Now())
	rig.OK(s, err)
	return code
}

func (u suite) TestAuthenticatorCodeWorksOnce(t *testing.T) {
	u.eachSite(t, core.Config{Accounts: true}, func(s *site) {
		client := s.transport(s.url, clienttransport.Config{KeyStore: clienttransport.KeyInMemory(core.Key{}), Password: "password1"})
		enrollment, err := client.Register(s.Context(), clienttransport.Registration{Username: "demo"})
		rig.OK(s, err)
		body, _ := json.Marshal(wire.AddKeyRequest{Username: "demo", Password: "password1", Code: s.code(enrollment)})
		got := rig.Parallel(10, func(int) core.Code { return s.send(post, "/auth/keys", string(body), "").code() })
		rig.Equal(s, got, map[core.Code]int{passed: 1, core.CodeInvalidCredentials: 9})
	})
}

func (u suite) TestForwardedAddressNeedsATrustedProxy(t *testing.T) {
	for proxy, second := range map[string]core.Code{"127.0.0.1": core.CodeInvalidRequest, "192.0.2.1": core.CodeRateLimited} {
		cfg := core.Config{Accounts: true, TrustedProxies: []string{proxy}, Limits: core.Limits{AttemptsPerMinute: 1}}
		u.eachSite(t, cfg, func(s *site) {
			s.expect(s.send(post, "/auth/register", "", "", "X-Forwarded-For", "203.0.113.1"), core.CodeInvalidRequest)
			s.expect(s.send(post, "/auth/register", "", "", "X-Forwarded-For", "203.0.113.1, 203.0.113.2"), second)
		})
	}
}
