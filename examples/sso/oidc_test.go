package main

import (
	"errors"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/otjwt/otjwt/clienttransport"
)

func TestOIDCEndsInASession(t *testing.T) {
	r := newRig(t)
	v := r.visitor(t)
	location := v.start("oidc")
	// Any site can post a false answer. That must not cancel the login.
	r.wantRefused(t, v.finish("oidc", url.Values{"state": {"false"}}), "the state")
	grant := r.wantGrant(t, v.finish("oidc", v.signIn(location, nil)))

	subject := "oidc:" + r.idp.url + "#" + demoUser
	r.wantSession(t, v.session(grant), subject)
	r.wantSessionEnd(t, subject, r.now().Add(8*time.Hour))
	if _, err := callAPI(t.Context(), r.visitor(t).session(grant), r.url); !errors.Is(err, clienttransport.ErrLoginRequired) {
		t.Errorf("without the browser's cookie the grant gave %v, want ErrLoginRequired", err)
	}
}

func TestOIDCRefuses(t *testing.T) {
	r := newRig(t)
	r.run(t, "wrong audience", func(t *testing.T) {
		v := r.visitor(t)
		location := v.start("oidc")
		foreign := r.idTokenFor(t, otherAppID, oidc.Nonce(location.Query().Get("nonce")))
		r.changeIDToken(func(string) string { return foreign })
		r.wantRefused(t, v.finish("oidc", v.signIn(location, nil)), "expected audience")
	})
	r.run(t, "bad signature", func(t *testing.T) {
		v := r.visitor(t)
		r.changeIDToken(forge)
		r.wantRefused(t, v.finish("oidc", v.answer("oidc", nil)), "failed to verify id token signature")
	})
	r.run(t, "expired", func(t *testing.T) {
		v := r.visitor(t)
		r.advance(11 * time.Minute)
		r.wantRefused(t, v.finish("oidc", v.answer("oidc", nil)), "token is expired")
	})
	r.run(t, "reused code", func(t *testing.T) {
		v := r.visitor(t)
		answer := v.answer("oidc", nil)
		r.wantGrant(t, v.clone().finish("oidc", answer))
		r.wantRefused(t, v.finish("oidc", answer), "invalid_grant")
	})
	r.run(t, "reused login with a new code", func(t *testing.T) {
		v := r.visitor(t)
		location := v.start("oidc")
		r.wantGrant(t, v.clone().finish("oidc", v.signIn(location, nil)))
		r.wantRefused(t, v.finish("oidc", v.signIn(location, nil)), "used before")
	})
	r.run(t, "wrong nonce", func(t *testing.T) {
		v := r.visitor(t)
		old := r.idTokenFor(t, appID, oidc.Nonce("of-another-login"))
		r.changeIDToken(func(string) string { return old })
		r.wantRefused(t, v.finish("oidc", v.answer("oidc", nil)), "the nonce")
	})
	r.run(t, "wrong issuer", func(t *testing.T) {
		v := r.visitor(t)
		answer := v.answer("oidc", nil)
		answer.Set("iss", r.idp.url+"/other-tenant")
		r.wantRefused(t, v.finish("oidc", answer), "another issuer")
		answer.Del("iss")
		r.wantRefused(t, v.finish("oidc", answer), "another issuer")
	})
	r.run(t, "cancelled", func(t *testing.T) {
		v := r.visitor(t)
		got := v.finish("oidc", v.answer("oidc", url.Values{"cancel": {"yes"}}))
		r.wantFailure(t, got, http.StatusForbidden, "access_denied", `answered "access_denied"`)
	})
	r.run(t, "denied by Authorize", func(t *testing.T) {
		v := r.visitor(t)
		got := v.finish("oidc", v.answer("oidc", url.Values{"user": {blockedUser}}))
		r.wantFailure(t, got, http.StatusForbidden, "access_denied", "the application denied")
	})
	r.run(t, "subject too long", func(t *testing.T) {
		v := r.visitor(t)
		r.wantRefused(t, v.finish("oidc", v.answer("oidc", url.Values{"user": {strings.Repeat("u", 250)}})), "at most 255 bytes")
	})
	r.run(t, "a refusal that quotes the code", func(t *testing.T) {
		v := r.visitor(t)
		answer := v.answer("oidc", nil)
		r.wantGrant(t, v.clone().finish("oidc", answer))
		r.setTap(func(_ string, refusal message) { refusal.set("error_description", answer.Get("code")) })
		r.wantRefused(t, v.finish("oidc", answer), "invalid_grant") // and the rig searches the log
	})
}

func TestOIDCAnswerWorksOnlyInItsBrowser(t *testing.T) {
	r := newRig(t)
	owner, other := r.visitor(t), r.visitor(t)
	answer := owner.answer("oidc", nil)
	r.wantRefused(t, other.finish("oidc", answer), "started no login")
	location := other.start("oidc")
	r.wantRefused(t, other.finish("oidc", answer), "the state")

	// With a state that fits, PKCE is what is left.
	stolen := url.Values{"code": answer["code"], "iss": answer["iss"], "state": {location.Query().Get("state")}}
	r.wantRefused(t, other.finish("oidc", stolen), "invalid_grant")
	r.wantGrant(t, owner.finish("oidc", answer))
}
