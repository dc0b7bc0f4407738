package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/examples/sso/login"
)

// addSigningKey puts a key in the provider's key set, and returns a function
// that signs ES256 access tokens with it. That makes tokens as other providers
// do. Each change replaces a claim, or removes it if nil.
func (r *rig) addSigningKey(t *testing.T, idTokenAlgorithm string) func(changes message) string {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	keys, err := json.Marshal([]jose.JSONWebKey{{Key: key.Public()}})
	must(t, err)
	r.setTap(func(path string, answer message) {
		if path == "/jwks" {
			answer["keys"] = keys
		} else {
			answer["id_token_signing_alg_values_supported"] = fmt.Appendf(nil, "[%q]", idTokenAlgorithm)
		}
	})
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, new(jose.SignerOptions).WithType("at+jwt"))
	must(t, err)
	return func(changes message) string {
		claims := message{"iat": fmt.Append(nil, time.Now().Unix()), "exp": fmt.Append(nil, time.Now().Add(10*time.Minute).Unix())}
		for name, value := range map[string]string{"iss": r.idp.url, "aud": apiAudience, "sub": "job", "client_id": "job", "jti": rand.Text()} {
			claims.set(name, value)
		}
		maps.Copy(claims, changes)
		maps.DeleteFunc(claims, func(_ string, value json.RawMessage) bool { return value == nil })
		payload, err := json.Marshal(claims)
		must(t, err)
		signed, err := signer.Sign(payload)
		must(t, err)
		token, err := signed.CompactSerialize()
		must(t, err)
		return token
	}
}

func TestOAuthRequiresTheClaimsOfRFC9068(t *testing.T) {
	r := newRig(t)
	sign := r.addSigningKey(t, "ES256")
	r.wantGrant(t, r.trade(t, sign(nil)))
	for claim, reason := range map[string]string{
		"iss": "different provider", "exp": "expired", "aud": "expected audience",
		"sub": "lacks sub", "client_id": "lacks client_id", "iat": "lacks iat", "jti": "lacks jti",
	} {
		t.Run(claim, func(t *testing.T) {
			r.wantRefused(t, r.trade(t, sign(message{claim: nil})), reason)
			for _, empty := range []string{`null`, `""`} {
				r.wantRefused(t, r.trade(t, sign(message{claim: json.RawMessage(empty)})), "")
			}
		})
	}
}

func TestOAuthAlgorithmsCanBeConfigured(t *testing.T) {
	r := newRig(t)
	sign := r.addSigningKey(t, "RS256")
	for _, algorithms := range [][]string{nil, {"PS256", "ES384"}} {
		r.tokens.Algorithms = algorithms
		r.restart(t)
		r.wantRefused(t, r.trade(t, sign(nil)), `unexpected signature algorithm "ES256"`)
	}
	r.tokens.Algorithms = []string{"ES256"}
	r.restart(t)
	r.wantGrant(t, r.trade(t, sign(nil)))

	for _, algorithm := range []string{"none", "HS256", "es256", ""} {
		_, err := routes(t.Context(), r.cfg, login.OAuthConfig{Algorithms: []string{algorithm}}, r.idp.url, r.idp.secret)
		if err == nil || !strings.Contains(err.Error(), "is not one of RS256") {
			t.Errorf("the algorithm %q gave %v", algorithm, err)
		}
	}
}

func TestOAuthMachineRuleCanBeConfigured(t *testing.T) {
	r := newRig(t)
	sign := r.addSigningKey(t, "ES256")
	withSubject := func(sub string) message { return message{"sub": fmt.Appendf(nil, "%q", sub)} }
	wantSubject := func(token, kind, id string) {
		t.Helper()
		grant := r.wantGrant(t, r.trade(t, token))
		r.wantSession(t, r.transport(t, clienttransport.Config{Grant: &grant}), kind+":"+r.idp.url+"#"+id)
	}
	earlier := sign(withSubject("job@clients"))
	wantSubject(earlier, "oidc", "job@clients")

	var err error
	r.tokens.IsMachine, err = login.MachineSubject("{client_id}@clients")
	must(t, err)
	r.restart(t)
	wantSubject(sign(withSubject("job@clients")), "client", "job")
	wantSubject(sign(withSubject("other@clients")), "oidc", "other@clients")
	wantSubject(sign(withSubject("job")), "oidc", "job")
	r.wantRefused(t, r.trade(t, earlier), "used before") // under the other rule

	r.tokens.IsMachine = func(token login.AccessToken) bool {
		var claims message
		return json.Unmarshal(token.Claims, &claims) == nil && claims.text("kind") == "app"
	}
	r.restart(t)
	wantSubject(sign(message{"sub": json.RawMessage(`"4711"`), "kind": json.RawMessage(`"app"`)}), "client", "job")
	wantSubject(sign(withSubject("4711")), "oidc", "4711")

	for _, pattern := range []string{"", "@clients", "{clientid}", "{client_id}{client_id}"} {
		if _, err := login.MachineSubject(pattern); err == nil || !strings.Contains(err.Error(), "{client_id} once") {
			t.Errorf("the pattern %q gave %v", pattern, err)
		}
	}
}

func TestClientWithAUsersTokensCannotLockTheirBrowserLogin(t *testing.T) {
	r := newRig(t)
	sign := r.addSigningKey(t, "ES256")
	r.restart(t)
	delegated := message{}
	delegated.set("sub", demoUser)
	for range core.MaxProofs {
		r.wantGrant(t, r.trade(t, sign(delegated)))
	}
	r.wantFailure(t, r.trade(t, sign(delegated)), http.StatusTooManyRequests, "rate_limited", "too many unexpired credentials")

	r.tap.Store(nil)
	r.restart(t)
	v := r.visitor(t)
	r.wantGrant(t, v.finish("oidc", v.answer("oidc", nil)))
}
