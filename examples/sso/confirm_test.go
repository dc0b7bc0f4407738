package main

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
)

const (
	confirmStart  = "/login/oidc/confirm"
	confirmFinish = "/login/oidc/confirm/finish"
)

// member is a visitor with a session.
type member struct {
	*visitor
	grant core.Grant
}

func (v *visitor) logIn(protocol string, fields url.Values) member {
	v.t.Helper()
	return member{v, v.rig.wantGrant(v.t, v.finish(protocol, v.answer(protocol, fields)))}
}

func (m member) signed(method, path string, form url.Values) result {
	m.t.Helper()
	req, err := http.NewRequestWithContext(m.t.Context(), method, m.rig.url+path, strings.NewReader(form.Encode()))
	must(m.t, err)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	resp, err := m.session(m.grant).RoundTrip(req)
	must(m.t, err)
	defer func() { _ = resp.Body.Close() }()
	m.jar.SetCookies(req.URL, resp.Cookies())
	body, err := io.ReadAll(resp.Body)
	must(m.t, err)
	return result{resp.StatusCode, resp.Header, body}
}

// askAgain returns where the application sends the browser to confirm.
func (m member) askAgain() *url.URL {
	m.t.Helper()
	var answer message
	must(m.t, json.Unmarshal(m.signed(http.MethodPost, confirmStart, nil).body, &answer))
	return parseURL(m.t, answer.text("url"))
}

func (m member) confirm(answer url.Values) result {
	m.t.Helper()
	return m.signed(http.MethodPost, confirmFinish, answer)
}

func (m member) wantSensitive(status int) {
	m.t.Helper()
	got := m.signed(http.MethodGet, "/api/sensitive", nil)
	if got.status != status || status != http.StatusOK && !strings.Contains(string(got.body), "login_too_old") {
		m.t.Errorf("the sensitive route gave %d %s, want %d", got.status, got.body, status)
	}
}

// since makes the provider say that its user authenticated at that time.
func since(at time.Time) url.Values { return url.Values{"authenticated": {fmt.Sprint(at.Unix())}} }

// withMaxAge replaces max_age, or takes it out.
func withMaxAge(location *url.URL, seconds ...string) *url.URL {
	query := location.Query()
	query["max_age"] = seconds
	location.RawQuery = query.Encode()
	return location
}

func TestOIDCAsksAgain(t *testing.T) {
	r := newRig(t)
	anHourAgo := since(time.Now().Add(-time.Hour))
	// Each case ends with the session's first token, which must have gained nothing.
	run := func(name string, test func(*testing.T, member)) {
		r.run(t, name, func(t *testing.T) {
			m := r.visitor(t).logIn("oidc", anHourAgo)
			test(t, m)
			m.wantSensitive(http.StatusUnauthorized)
		})
	}
	run("and the session goes on with the provider's time", func(t *testing.T, m member) {
		at := time.Now().Add(-10 * time.Second).Truncate(time.Second)
		answer := m.signIn(m.askAgain(), since(at))
		again := member{m.clone(), m.grant}
		confirmed := r.wantGrant(t, m.confirm(answer))
		if confirmed.Key != "" {
			t.Error("the confirmation's grant has a key")
		}
		confirmed.Key = m.grant.Key
		member{m.visitor, confirmed}.wantSensitive(http.StatusOK)
		r.wantLoginTime(t, m.session(confirmed), at)
		r.wantRefused(t, again.confirm(answer), "invalid_grant")
	})
	run("but not if the provider ignores max_age", func(t *testing.T, m member) {
		r.wantRefused(t, m.confirm(m.signIn(withMaxAge(m.askAgain()), nil)), "no usable auth_time")
		r.wantRefused(t, m.confirm(m.signIn(withMaxAge(m.askAgain(), "86400"), nil)), "did not ask again")
	})
	run("nor with a time yet to come", func(t *testing.T, m member) {
		r.wantRefused(t, m.confirm(m.signIn(m.askAgain(), since(time.Now().Add(time.Hour)))), "no usable auth_time")
	})
	run("nor for another user", func(t *testing.T, m member) {
		// A second browser spares the provider's own steps for a change of user.
		r.wantRefused(t, m.confirm(r.visitor(t).signIn(m.askAgain(), url.Values{"user": {"eve"}})), "another user")
	})
	run("nor for another session of the user, even in the same browser", func(t *testing.T, m member) {
		other := m.logIn("oidc", nil)
		answer := m.signIn(m.askAgain(), nil)
		r.wantRefused(t, other.confirm(answer), "the state")
		r.wantGrant(t, m.confirm(answer))
	})
	run("nor with the answer to a login, or as one", func(t *testing.T, m member) {
		confirmation, login := m.signIn(m.askAgain(), nil), m.answer("oidc", nil)
		r.wantRefused(t, m.confirm(login), "the state")
		r.wantRefused(t, m.finish("oidc", confirmation), "the state")
		r.wantGrant(t, m.confirm(confirmation))
		r.wantGrant(t, m.finish("oidc", login))
	})
	run("nor unsigned", func(t *testing.T, m member) {
		answer := m.signIn(m.askAgain(), nil)
		for _, path := range []string{confirmStart, confirmFinish} {
			if got, _ := m.send(r.url+path, answer); !strings.Contains(string(got.body), "missing_token") {
				t.Errorf("%s gave %d %s", path, got.status, got.body)
			}
		}
	})
	t.Run("nor for a session that ends meanwhile", func(t *testing.T) {
		m := r.visitor(t).logIn("oidc", nil)
		answer := m.signIn(m.askAgain(), nil)
		r.setTap(func(string, message) { _ = r.cfg.Auth.EndSessions(t.Context(), "oidc:"+r.idp.url+"#"+demoUser) })
		r.wantRefused(t, m.confirm(answer), "has ended")
	})
	t.Run("nor for another provider's user", func(t *testing.T) {
		r.wantRefused(t, r.visitor(t).logIn("saml", nil).signed(http.MethodPost, confirmStart, nil), "not one of this provider's")
	})
}
