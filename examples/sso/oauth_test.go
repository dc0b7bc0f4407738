package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"io"
	"math/big"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/examples/sso/client"
	"github.com/otjwt/otjwt/examples/sso/login"
)

func accessToken(t *testing.T, cfg *clientcredentials.Config) string {
	t.Helper()
	token, err := cfg.Token(t.Context())
	must(t, err)
	return token.AccessToken
}

// trade may be called from any goroutine.
func (r *rig) trade(t *testing.T, token string) result {
	r.keepSecret(token)
	req := httptest.NewRequestWithContext(t.Context(), http.MethodPost, r.url+"/login/oauth", nil)
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := http.DefaultTransport.RoundTrip(req)
	if err != nil {
		t.Error(err)
		return result{}
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Error(err)
	}
	return result{resp.StatusCode, resp.Header, body}
}

func (r *rig) oauthClient(t *testing.T, source oauth2.TokenSource) *clienttransport.Transport {
	return r.transport(t, clienttransport.Config{Login: client.OAuth(r.url+"/login/oauth", source)})
}

func TestOAuthEndsInASession(t *testing.T) {
	r := newRig(t)
	subject := "client:" + r.idp.url + "#" + machineID
	machine := r.oauthClient(t, client.Uncached{Config: machineCredentials(r.idp)})
	r.wantSession(t, machine, subject, "orders:read")
	must(t, r.cfg.Auth.EndSessions(t.Context(), subject))
	r.wantSession(t, machine, subject, "orders:read") // with a new access token

	// A user with the machine's name is somebody else.
	delegated := r.tokensFor(t, otherAppID, machineID,
		oauth2.SetAuthURLParam("resource", apiAudience), oauth2.SetAuthURLParam("scope", "openid orders:read orders:write"))
	r.wantSession(t, r.oauthClient(t, oauth2.StaticTokenSource(delegated)), "oidc:"+r.idp.url+"#"+machineID, "orders:read", "orders:write")
}

func TestOAuthSessionEndsWithItsToken(t *testing.T) {
	r := newRig(t)
	token := accessToken(t, machineCredentials(r.idp))
	parsed, err := jwt.ParseSigned(token, []jose.SignatureAlgorithm{jose.ES256})
	must(t, err)
	var claims jwt.Claims
	must(t, parsed.UnsafeClaimsWithoutVerification(&claims))

	grant := r.wantGrant(t, r.trade(t, token))
	session := r.transport(t, clienttransport.Config{Grant: &grant})
	must(t, session.Renew(t.Context()))
	r.wantSessionEnd(t, "client:"+r.idp.url+"#"+machineID, claims.Expiry.Time())
	r.advance(time.Until(claims.Expiry.Time()))
	if _, err := callAPI(t.Context(), session, r.url); !errors.Is(err, clienttransport.ErrLoginRequired) {
		t.Errorf("after the token's expiry a call gave %v, want ErrLoginRequired", err)
	}
}

func TestOAuthRefuses(t *testing.T) {
	r := newRig(t)
	r.run(t, "wrong audience", func(t *testing.T) {
		cfg := machineCredentials(r.idp)
		cfg.EndpointParams.Set("resource", "urn:example:other-api")
		r.wantRefused(t, r.trade(t, accessToken(t, cfg)), "expected audience")
	})
	r.run(t, "wrong issuer with the same keys", func(t *testing.T) {
		cfg := machineCredentials(r.idp)
		cfg.TokenURL = r.idp.url + "/other-tenant/token"
		r.wantRefused(t, r.trade(t, accessToken(t, cfg)), "issued by a different provider")
	})
	r.run(t, "bad signature", func(t *testing.T) {
		token := accessToken(t, machineCredentials(r.idp))
		r.wantRefused(t, r.trade(t, forge(token)), "failed to verify id token signature")
		r.wantGrant(t, r.trade(t, token)) // a forgery does not spend its jti
	})
	r.run(t, "no signature", func(t *testing.T) {
		parts := strings.Split(accessToken(t, machineCredentials(r.idp)), ".")
		header := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none","typ":"at+jwt"}`))
		r.wantRefused(t, r.trade(t, header+"."+parts[1]+"."), `unexpected signature algorithm "none"`)
	})
	r.run(t, "expired", func(t *testing.T) {
		r.advance(11 * time.Minute)
		r.wantRefused(t, r.trade(t, accessToken(t, machineCredentials(r.idp))), "token is expired")
	})
	r.run(t, "reused", func(t *testing.T) {
		token := accessToken(t, machineCredentials(r.idp))
		r.wantGrant(t, r.trade(t, token))
		r.advance(7 * time.Minute)
		err := r.oauthClient(t, oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token})).Login(t.Context())
		if !errors.Is(err, client.Error("login_refused")) {
			t.Errorf("got %v, want login_refused", err)
		}
		r.wantReason(t, "used before")
	})
	r.run(t, "ID token", func(t *testing.T) {
		r.wantRefused(t, r.trade(t, r.idTokenFor(t, apiAudience)), "typ is not at+jwt")
	})
	r.run(t, "DPoP token", func(t *testing.T) {
		cfg := machineCredentials(r.idp)
		token, err := cfg.Token(oidc.ClientContext(t.Context(), &http.Client{Transport: dpopProof(t, cfg.TokenURL)}))
		must(t, err)
		r.wantRefused(t, r.trade(t, token.AccessToken), "bound to a key")
	})
	r.run(t, "too long", func(t *testing.T) {
		r.wantFailure(t, r.trade(t, strings.Repeat("a", 17<<10)), http.StatusBadRequest, "invalid_request", "too long")
	})
	r.run(t, "ledger down", func(t *testing.T) {
		r.ledgerDown.Store(true)
		defer r.ledgerDown.Store(false)
		got := r.trade(t, accessToken(t, machineCredentials(r.idp)))
		r.wantFailure(t, got, http.StatusServiceUnavailable, "unavailable", "recording the credential")
	})
}

// The reason shows that each spelling verified, and was stopped only as a reuse.
func TestOAuthTokenIsSpentInEverySpelling(t *testing.T) {
	r := newRig(t)
	token := accessToken(t, machineCredentials(r.idp))
	r.wantGrant(t, r.trade(t, token))

	// The last character of a 64-byte signature has four unused bits.
	last := len(token) - 1
	r.wantRefused(t, r.trade(t, token[:last]+string(rune(token[last]+1))), "used before")

	// If (r, s) is an ECDSA signature, so is (r, n-s).
	dot := strings.LastIndexByte(token, '.') + 1
	signature, err := base64.RawURLEncoding.DecodeString(token[dot:])
	must(t, err)
	s := new(big.Int).SetBytes(signature[32:])
	s.Sub(elliptic.P256().Params().N, s).FillBytes(signature[32:])
	r.wantRefused(t, r.trade(t, token[:dot]+base64.RawURLEncoding.EncodeToString(signature)), "used before")
}

func TestOAuthTokenIsSpentOnceAcrossServers(t *testing.T) {
	r := newRig(t)
	token := accessToken(t, machineCredentials(r.idp))
	statuses := make([]int, 16)
	var racers sync.WaitGroup
	for i := range statuses {
		racers.Go(func() { statuses[i] = r.trade(t, token).status })
	}
	racers.Wait()
	slices.Sort(statuses)
	if statuses[0] != http.StatusOK || statuses[1] != http.StatusUnauthorized || slices.Max(statuses) != http.StatusUnauthorized {
		t.Errorf("got %v, want one 200 and the rest 401", statuses)
	}
	r.wantReason(t, "used before")
}

// This is a limit that package login states, not a goal.
func TestOAuthTokenWorksAgainOnceTheLedgerIsLost(t *testing.T) {
	r := newRig(t)
	token := accessToken(t, machineCredentials(r.idp))
	r.wantGrant(t, r.trade(t, token))
	must(t, r.cfg.Ledger.Sweep(t.Context(), r.now().Add(time.Hour))) // empties it
	r.wantGrant(t, r.trade(t, token))
	r.wantRefused(t, r.trade(t, token), "used before")
}

func TestCallsToTheProviderAreGuarded(t *testing.T) {
	r := newRig(t)
	logins, err := login.New(r.cfg)
	must(t, err)
	r.setTap(func(_ string, metadata message) { metadata.set("padding", strings.Repeat("x", 1<<20)) })
	if _, err := logins.OAuth(t.Context(), r.idp.url, apiAudience); err == nil || !strings.Contains(err.Error(), "too large") {
		t.Errorf("a huge answer gave %v", err)
	}

	redirector := httptest.NewServer(http.RedirectHandler(r.idp.url+"/.well-known/openid-configuration", http.StatusTemporaryRedirect))
	defer redirector.Close()
	if _, err := logins.OAuth(t.Context(), redirector.URL, apiAudience); err == nil || !strings.Contains(err.Error(), "307") {
		t.Errorf("a redirect gave %v", err)
	}

	r.cfg.Transport = withHeader{} // has no base, and so can reach nothing
	logins, err = login.New(r.cfg)
	must(t, err)
	if _, err := logins.OAuth(t.Context(), "http://provider.invalid", apiAudience); err == nil || !strings.Contains(err.Error(), "must use https") {
		t.Errorf("plain http gave %v", err)
	}
}

// withHeader adds one header to each request.
type withHeader struct {
	base        http.RoundTripper
	name, value string
}

func (w withHeader) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	req.Header.Set(w.name, w.value)
	return w.base.RoundTrip(req)
}

func dpopProof(t *testing.T, tokenURL string) http.RoundTripper {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, (&jose.SignerOptions{EmbedJWK: true}).WithType("dpop+jwt"))
	must(t, err)
	proof, err := jwt.Signed(signer).Claims(struct {
		jwt.Claims
		Method string `json:"htm"`
		URL    string `json:"htu"`
	}{jwt.Claims{ID: rand.Text(), IssuedAt: jwt.NewNumericDate(time.Now())}, http.MethodPost, tokenURL}).Serialize()
	must(t, err)
	return withHeader{http.DefaultTransport, "DPoP", proof}
}
