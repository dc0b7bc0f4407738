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

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/examples/sso/client"
	"github.com/otjwt/otjwt/examples/sso/login"
)

// wantLoginTime takes the zero time for an unknown one.
func (r *rig) wantLoginTime(t *testing.T, transport *clienttransport.Transport, want time.Time) {
	t.Helper()
	me, err := callAPI(t.Context(), transport, r.url)
	must(t, err)
	if !me.LoginTime.Equal(want) {
		t.Errorf("the login time is %v, want %v", me.LoginTime, want)
	}
}

func TestLoginTimeIsTheProviders(t *testing.T) {
	r := newRig(t)
	var unknown time.Time
	earlier, toCome := time.Now().Add(-time.Hour).Truncate(time.Second), time.Now().Add(time.Hour)

	t.Run("OIDC", func(t *testing.T) {
		v := r.visitor(t)
		r.wantLoginTime(t, v.session(v.logIn("oidc", since(earlier)).grant), unknown)
		// The provider knows the visitor by now. It names the time only if it gets a max_age.
		silent := v.signIn(withMaxAge(v.start("oidc"), "86400"), nil)
		r.wantLoginTime(t, v.session(r.wantGrant(t, v.finish("oidc", silent))), earlier)
	})
	t.Run("SAML", func(t *testing.T) {
		for said, want := range map[time.Time]time.Time{earlier: earlier, toCome: unknown, {}: unknown} {
			m := r.visitor(t).logIn("saml", since(said))
			r.wantLoginTime(t, m.session(m.grant), want)
		}
	})
	r.run(t, "CIBA", func(t *testing.T) {
		terminal := r.terminal(t, "terminal", login.TerminalScope)
		r.wantLoginTime(t, r.ciba(t, terminal, demoUser, "approve", 1).Transport, unknown)

		r.intercept("/backchannel", func(req *http.Request) (*http.Response, error) {
			const more = "max_age=86400&"
			req = req.Clone(req.Context())
			req.Body, req.GetBody = io.NopCloser(io.MultiReader(strings.NewReader(more), req.Body)), nil
			req.ContentLength += int64(len(more))
			return http.DefaultTransport.RoundTrip(req)
		})
		shown := make(chan string, 1)
		r.pause.Store(new(func(time.Duration) {
			form := url.Values{"code": {<-shown}, "answer": {"approve"}, "authenticated": since(earlier)["authenticated"]}
			if resp, err := http.PostForm(r.idp.url+"/phone", form); err != nil || resp.Body.Close() != nil {
				t.Errorf("the phone did not take the answer: %v", err)
			}
		}))
		r.wantLoginTime(t, r.transport(t, clienttransport.Config{
			Timeout: client.CIBATimeout,
			Login:   client.CIBA(r.url+"/login/ciba", terminal, demoUser, func(code string) { shown <- code }),
		}), earlier)
	})
	r.run(t, "OAuth", func(t *testing.T) {
		sign := r.addSigningKey(t, "ES256")
		r.restart(t)
		want := func(claims message, at time.Time) {
			t.Helper()
			grant := r.wantGrant(t, r.trade(t, sign(claims)))
			r.wantLoginTime(t, r.transport(t, clienttransport.Config{Grant: &grant}), at)
		}
		user, seconds := json.RawMessage(`"ada"`), fmt.Sprint(earlier.Unix())
		want(message{"sub": user}, unknown)
		want(message{"auth_time": json.RawMessage(seconds)}, unknown) // a machine has no user
		for said, at := range map[string]time.Time{
			seconds: earlier, seconds + ".5": earlier,
			fmt.Sprint(toCome.Unix()): unknown, fmt.Sprint(unknown.Unix()): unknown, "1e300": unknown, "null": unknown, `"today"`: unknown,
		} {
			want(message{"sub": user, "auth_time": json.RawMessage(said)}, at)
		}
	})
}
