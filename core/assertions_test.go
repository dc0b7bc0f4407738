package core_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

var orders = core.Recipient{Audience: "orders"}

func (w *world) assert(id *core.Identity, to core.Recipient) string {
	w.Helper()
	assertion, err := w.Assert(w.Context(), id, to)
	rig.OK(w, err)
	return assertion
}

// receive verifies an assertion with nothing but w's JWKS.
func (w *world) receive(assertion string) (jwt.MapClaims, error) {
	text, err := w.JWKS()
	rig.OK(w, err)
	var set struct{ Keys []map[string]string }
	rig.OK(w, json.Unmarshal(text, &set))
	claims := jwt.MapClaims{}
	_, err = jwt.ParseWithClaims(assertion, claims, func(token *jwt.Token) (any, error) {
		rig.Equal(w, token.Header["typ"], any("otjwt-assertion+jwt"))
		for _, key := range set.Keys {
			if rig.Equal(w, key["d"], ""); key["kid"] == token.Header["kid"] {
				x, _ := wire.Decode(key["x"])
				y, _ := wire.Decode(key["y"])
				return ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, x, y))
			}
		}
		return nil, errors.New("unknown kid")
	}, jwt.WithValidMethods([]string{"ES256"}), jwt.WithTimeFunc(w.clock.Now), jwt.WithJSONNumber())
	return claims, err
}

func (w *world) received(assertion string) jwt.MapClaims {
	w.Helper()
	claims, err := w.receive(assertion)
	rig.OK(w, err)
	return claims
}

func TestAssertionSaysWhatWasVerifiedAndWritesNothing(t *testing.T) {
	store := &countingStore{Store: core.NewMemoryStore(0)}
	w := newWorld(t, core.Config{Store: store, FreshLogin: true, Audience: "api"})
	s := w.issue(core.Login{Subject: "u1", Scopes: []string{"a", "b"}, Claims: map[string]any{"n": 1<<53 + 1, "OTJWT_key_kind": "device"}})
	id := w.identity(s)
	session := id.SessionID
	id.Subject, id.SessionID, id.KeyKind = "root", "another", core.KeyDevice
	rig.Equal(t, w.received(w.assert(id, orders)), jwt.MapClaims{
		"iss": origin, "aud": "orders", "sub": "u1", "sid": session, "iat": json.Number("1800000000"), "exp": json.Number("1800000060"), "scope": "a b",
		"otjwt_key_kind": "session", "otjwt_login": json.Number("1800000000000"), "n": json.Number("9007199254740993"),
	})
	scopeOf := func(only []string) any {
		return w.received(w.assert(id, core.Recipient{Audience: "orders", OnlyScopes: only}))["scope"]
	}
	rig.Equal(t, []any{scopeOf([]string{"admin", "b"}), scopeOf([]string{}), scopeOf(nil)}, []any{"b", nil, "a b"})
	rig.Equal(t, w.received(w.assert(id, core.Recipient{Audience: "billing"}))["aud"], any("billing"))
	rig.Equal(t, w.received(w.assert(w.identity(w.issue(core.Login{Subject: "u2", Scopes: []string{"a", "b"}})), orders))["sub"], any("u2"))

	updates, admitted := store.updates.Load(), w.ledger.admitted.Load()
	for range 100 {
		w.clock.Advance(time.Second)
		w.assert(id, orders)
	}
	rig.Equal(t, []any{store.updates.Load(), w.ledger.admitted.Load() == admitted}, []any{updates, true})
}

func TestAssertionIsReusedForHalfOfItsLife(t *testing.T) {
	w := newWorld(t, core.Config{})
	s := w.signer()
	first := w.assert(w.identity(s), orders)
	w.clock.Advance(29 * time.Second)
	rig.Equal(t, w.assert(w.identity(s), orders), first)
	w.clock.Advance(time.Second)
	rig.Equal(t, w.received(w.assert(w.identity(s), orders))["exp"], any(json.Number("1800000090")))

	rig.OK(t, w.SetRights(t.Context(), "u1", w.identity(s).SessionID, tenant("b")))
	rig.Equal(t, w.renew(&s), passed)
	rig.Equal(t, w.received(w.assert(w.identity(s), orders))["tenant"], any("b"))
	w.clock.Advance(30 * time.Second)
	_, err := w.receive(first)
	rig.Is(t, err, jwt.ErrTokenExpired)
}

func TestAssertionIsNeverAcceptedAsAToken(t *testing.T) {
	w := newWorld(t, core.Config{})
	s := w.signer()
	assertion := w.assert(w.identity(s), core.Recipient{Audience: origin})
	resigned := s
	resigned.JWT0 = assertion
	rig.Equal(t, []core.Code{w.try("OTJWT " + assertion), w.use(resigned), w.renew(&resigned), w.try("Bearer " + assertion)},
		[]core.Code{core.CodeInvalidToken, core.CodeInvalidToken, core.CodeInvalidToken, core.CodeMissingToken})
}

func TestNoAssertionWithoutALiveIdentity(t *testing.T) {
	w, _ := newIssuer(t, core.Config{})
	refused := func(id *core.Identity) core.Code {
		assertion, err := w.Assert(t.Context(), id, orders)
		rig.Equal(t, assertion, "")
		return bridge.Refusal(err).Code
	}
	s := w.signer()
	kept := w.identity(s)
	w.assert(kept, orders) // which is then at hand for this token
	for _, id := range []*core.Identity{nil, {Subject: "u1"}, w.peer().identity(s)} {
		rig.Equal(t, refused(id), core.CodeMissingToken)
	}
	for _, audience := range []string{"", "a\nb", strings.Repeat("x", 256)} {
		_, err := w.Assert(t.Context(), kept, core.Recipient{Audience: audience})
		rig.Contains(t, err, "Audience must be")
	}
	service := w.service(reports)
	_, err := service.Assert(t.Context(), service.identity(at(reports, s)), orders)
	rig.Contains(t, err, "only verifies")
	_, err = service.JWKS()
	rig.Contains(t, err, "only verifies")

	w.clock.Advance(time.Second)
	rig.OK(t, w.ExpireTokens(t.Context(), "u1"))
	rig.Equal(t, refused(kept), core.CodeTokenExpired)
	rig.OK(t, w.EndSessions(t.Context(), "u1"))
	rig.Equal(t, refused(kept), core.CodeSessionEnded)
}

func TestAssertionKeyFollowsTheMasterSecret(t *testing.T) {
	old, fresh := core.GenerateSecret(), core.GenerateSecret()
	w := newWorld(t, core.Config{Secrets: core.NewSecrets(old), Issuer: "acme"})
	steps := []*world{w, w.peer(old, fresh), w.peer(fresh, old), w.peer(fresh)}
	var accepts []string
	for _, signer := range steps {
		assertion, by := signer.assert(signer.identity(signer.signer()), orders), ""
		for _, receiver := range steps {
			claims, err := receiver.receive(assertion)
			rig.Equal(t, claims["iss"], any("acme"))
			by += map[bool]string{true: "y", false: "n"}[err == nil]
		}
		accepts = append(accepts, by)
	}
	rig.Equal(t, accepts, []string{"yyyn", "yyyn", "nyyy", "nyyy"})
}

// Receivers may have pinned the key, and servers of two releases share it.
func TestAssertionKeyOfASecretNeverChanges(t *testing.T) {
	const secret = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFG="
	keys, err := newWorld(t, core.Config{Secrets: core.NewSecrets("# a comment, which is long enough to pass for a secret\n" + secret)}).JWKS()
	rig.OK(t, err)
	rig.Equal(t, string(keys), `{"keys":[{"crv":"P-256","kty":"EC","x":"fGWUkzSOQNozkKfqlM7r5yuBXZQwrkcMRp4xePdbyhc","y":"FVgD7f0854pdfADv1EluGDZRmp4hJGcmx1D2mE54rKQ","alg":"ES256","use":"sig","kid":"qiEzj7xVt3g-edgjFZ4MIwIp8g0qsT4byYOXj6GKK-s"}]}`+"\n")
}

// jose refuses every assertion whose kid fits two keys.
func TestSecretThatIsListedTwiceGivesOneKey(t *testing.T) {
	secret := core.GenerateSecret()
	keys, err := newWorld(t, core.Config{Secrets: core.NewSecrets(secret + "," + core.GenerateSecret() + "," + secret)}).JWKS()
	rig.OK(t, err)
	rig.Equal(t, strings.Count(string(keys), `"kid"`), 2)
}

func TestQuotedSecretGivesOneKey(t *testing.T) {
	keys, err := newWorld(t, core.Config{Secrets: core.NewSecrets(`OTJWT_SECRETS="` + core.GenerateSecret() + `"`)}).JWKS()
	rig.OK(t, err)
	rig.Equal(t, strings.Count(string(keys), `"kid"`), 1)
}
