package adaptertest

import (
	"net/http"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func (u suite) TestCORSRecipes(t *testing.T) {
	u.eachFramework(t, func(t *testing.T, f Framework) {
		s := start(t, f.CORS, core.Config{})
		readable := func(a answer) {
			t.Helper()
			rig.Equal(t, a.Header.Values("Access-Control-Allow-Origin"), []string{pageOrigin})
			rig.Equal(t, a.Header.Get("Access-Control-Allow-Credentials"), "true")
		}
		for _, path := range []string{"/api/x", "/auth/renew"} {
			a := s.expect(s.preflight(path), passed)
			readable(a)
			rig.Contains(t, strings.ToLower(a.Header.Get("Access-Control-Allow-Headers")), "authorization", "content-type")
			rig.Contains(t, a.Header.Get("Access-Control-Allow-Methods"), "PUT")
		}
		rig.Equal(t, s.handled.Load(), 0)

		signer := s.signer()
		readable(s.expect(s.signed(signer, http.MethodPut, "/api/x", "", "Origin", pageOrigin), passed))
		s.clock.Advance(16 * minute)
		refused := s.expect(s.signed(signer, http.MethodPut, "/api/x", "", "Origin", pageOrigin), core.CodeTokenExpired)
		readable(refused)
		rig.Contains(t, refused.Header.Values("Access-Control-Expose-Headers"), "WWW-Authenticate", "Retry-After")
		readable(s.expect(s.signed(signer, post, "/auth/renew", "", "Origin", pageOrigin), passed))
		stranger := s.signed(signer, post, "/auth/renew", "", "Origin", "https://other.example")
		rig.Equal(t, stranger.Header.Get("Access-Control-Allow-Origin"), "")
	})
}

var bearerKey = []byte("the key of the old bearer tokens")

// ValidBearer is the check of the old bearer middleware.
func ValidBearer(authorization string) bool {
	_, err := jwt.Parse(strings.TrimPrefix(authorization, "Bearer "), func(*jwt.Token) (any, error) { return bearerKey, nil })
	return err == nil
}

func (u suite) TestBearerAndOneTimeTokensSideBySide(t *testing.T) {
	bearer, err := jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.MapClaims{"sub": "u1"}).SignedString(bearerKey)
	rig.OK(t, err)
	u.eachFramework(t, func(t *testing.T, f Framework) {
		// Even a shared secret does not make JWT⁰ a bearer token.
		s := start(t, f.Migration, core.Config{Secrets: core.NewSecrets(string(bearerKey))})
		signer := s.signer()
		token := signer.Sign(get, "/api/x", "")
		s.expect(s.send(get, "/api/x", "", "Bearer "+bearer), passed)
		s.expect(s.send(get, "/api/x", "", token), passed)
		s.expect(s.send(get, "/api/x", "", token), core.CodeTokenReplayed)
		for _, refused := range []string{"", "Bearer " + bearer + "x", "Bearer " + signer.JWT0, "Bearer " + token[6:], "OTJWT " + bearer} {
			rig.Equal(t, s.send(get, "/api/x", "", refused).StatusCode, 401)
		}
		rig.Equal(t, s.handled.Load(), 2)
	})
}
