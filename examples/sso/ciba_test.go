package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/examples/sso/client"
	"github.com/otjwt/otjwt/examples/sso/login"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// cibaLogin is one login on a terminal, and its user.
type cibaLogin struct {
	*clienttransport.Transport
	mu     sync.Mutex
	pauses []time.Duration
}

func (r *rig) terminal(t *testing.T, name string, scopes ...string) *clienttransport.Transport {
	t.Helper()
	key, err := r.cfg.Auth.CreateServiceKey(t.Context(), core.ServiceKey{Subject: name, Scopes: scopes})
	must(t, err)
	return r.transport(t, clienttransport.Config{Key: key})
}

// ciba prepares a login in which the user answers during the nth pause, or
// never if n is 0. Pauses move the clock and take no time.
func (r *rig) ciba(t *testing.T, terminal *clienttransport.Transport, user, answer string, n int) *cibaLogin {
	shown := make(chan string, 1)
	l := &cibaLogin{Transport: r.transport(t, clienttransport.Config{
		Timeout: client.CIBATimeout,
		Login:   client.CIBA(r.url+"/login/ciba", terminal, user, func(code string) { shown <- code }),
	})}
	r.pause.Store(new(func(d time.Duration) {
		l.mu.Lock()
		defer l.mu.Unlock()
		r.advance(d)
		if l.pauses = append(l.pauses, d); len(l.pauses) != n {
			return
		}
		// The phone knows a prompt only by its binding message, so this works
		// only if the terminal shows the same one.
		resp, err := http.PostForm(r.idp.url+"/phone", url.Values{"code": {<-shown}, "answer": {answer}})
		if err != nil || resp.Body.Close() != nil || resp.StatusCode != http.StatusOK {
			t.Errorf("the phone did not take the answer: %v", err)
		}
	}))
	return l
}

func (l *cibaLogin) wantPauses(t *testing.T, want ...time.Duration) {
	t.Helper()
	l.mu.Lock()
	defer l.mu.Unlock()
	if !slices.Equal(l.pauses, want) {
		t.Errorf("the pauses were %v, want %v", l.pauses, want)
	}
}

func (r *rig) wantCIBAFailure(t *testing.T, l *cibaLogin, code client.Error, reason string) {
	t.Helper()
	if err := l.Login(t.Context()); !errors.Is(err, code) {
		t.Errorf("got %v, want %s", err, string(code))
	}
	r.wantReason(t, reason)
}

func TestCIBAEndsInASession(t *testing.T) {
	r := newRig(t)
	l := r.ciba(t, r.terminal(t, "terminal", login.TerminalScope), demoUser, "approve", 3)
	subject := "oidc:" + r.idp.url + "#" + demoUser
	r.wantSession(t, l.Transport, subject)
	r.wantSessionEnd(t, subject, r.now().Add(8*time.Hour))
	l.wantPauses(t, 5*time.Second, 5*time.Second, 5*time.Second)
}

// oidc-provider sends neither interval nor slow_down, so the tap puts them in.
func TestCIBAKeepsTheProvidersPace(t *testing.T) {
	r := newRig(t)
	polls := 0
	r.setTap(func(path string, answer message) {
		switch path {
		case "/backchannel":
			answer["interval"] = json.RawMessage("2")
		case "/token":
			if polls++; polls == 2 {
				answer.set("error", "slow_down")
			}
		}
	})
	l := r.ciba(t, r.terminal(t, "terminal", login.TerminalScope), demoUser, "approve", 4)
	must(t, l.Login(t.Context()))
	l.wantPauses(t, 2*time.Second, 2*time.Second, 7*time.Second, 7*time.Second)
}

func TestCIBARefuses(t *testing.T) {
	r := newRig(t)
	// Each subtest has its own terminal and user, and so its own rate limits.
	answered := func(t *testing.T, answer string, n int) *cibaLogin {
		return r.ciba(t, r.terminal(t, t.Name(), login.TerminalScope), t.Name(), answer, n)
	}
	// earlier logs in, and returns a member of the provider's answers.
	earlier := func(t *testing.T, member string) string {
		found := make(chan string, 1)
		r.setTap(func(_ string, answer message) {
			if value := answer.text(member); value != "" {
				found <- value
			}
		})
		must(t, answered(t, "approve", 1).Login(t.Context()))
		return <-found
	}
	r.run(t, "denied", func(t *testing.T) {
		r.wantCIBAFailure(t, answered(t, "deny", 2), "access_denied", `"access_denied"`)
	})
	r.run(t, "timed out at the provider", func(t *testing.T) {
		l := answered(t, "expire", 1)
		r.wantCIBAFailure(t, l, "timed_out", "in time")
		l.wantPauses(t, 5*time.Second)
	})
	r.run(t, "never answered", func(t *testing.T) {
		r.setTap(func(_ string, answer message) {
			answer["expires_in"], answer["interval"] = json.RawMessage("86400"), json.RawMessage("110")
		})
		l := answered(t, "", 0)
		r.wantCIBAFailure(t, l, "timed_out", "in time")
		l.wantPauses(t, 110*time.Second, 110*time.Second) // a third would pass five minutes
	})
	r.run(t, "wrong audience", func(t *testing.T) {
		foreign := r.idTokenFor(t, otherAppID)
		r.changeIDToken(func(string) string { return foreign })
		r.wantCIBAFailure(t, answered(t, "approve", 1), "login_refused", "expected audience")
	})
	r.run(t, "bad signature", func(t *testing.T) {
		r.changeIDToken(forge)
		r.wantCIBAFailure(t, answered(t, "approve", 1), "login_refused", "failed to verify id token signature")
	})
	r.run(t, "expired", func(t *testing.T) {
		r.advance(11 * time.Minute)
		r.wantCIBAFailure(t, answered(t, "approve", 1), "login_refused", "token is expired")
	})
	r.run(t, "reused ID token", func(t *testing.T) {
		old := earlier(t, "id_token")
		r.changeIDToken(func(string) string { return old })
		r.wantCIBAFailure(t, answered(t, "approve", 1), "login_refused", "answers another request")
	})
	r.run(t, "reused auth_req_id", func(t *testing.T) {
		old := earlier(t, "auth_req_id")
		r.setTap(func(_ string, answer message) { answer.set("auth_req_id", old) })
		r.wantCIBAFailure(t, answered(t, "", 0), "login_refused", "invalid_grant")
	})
	r.run(t, "hint too long", func(t *testing.T) {
		l := r.ciba(t, r.terminal(t, t.Name(), login.TerminalScope), strings.Repeat("u", 255), "", 0)
		r.wantCIBAFailure(t, l, "invalid_request", "login_hint")
	})
}

func TestCIBAPromptsAreLimited(t *testing.T) {
	r := newRig(t)
	if got, _ := r.visitor(t).send(r.url+"/login/ciba", url.Values{"login_hint": {demoUser}}); !strings.Contains(string(got.body), string(core.CodeMissingToken)) {
		t.Errorf("an unsigned request got %d %s", got.status, got.body)
	}
	if err := r.ciba(t, r.terminal(t, "no-scope"), demoUser, "", 0).Login(t.Context()); !errors.Is(err, client.Error(core.CodeInsufficientScope)) {
		t.Errorf("a key without the scope got %v", err)
	}
	grant, err := r.cfg.Auth.Issue(t.Context(), core.Login{Subject: "user", Scopes: []string{login.TerminalScope}})
	must(t, err)
	r.wantCIBAFailure(t, r.ciba(t, r.transport(t, clienttransport.Config{Grant: &grant}), demoUser, "", 0), "login_refused", "no service key")

	r.setTap(func(_ string, answer message) { answer["interval"] = json.RawMessage("1") })
	terminal := r.terminal(t, "terminal", login.TerminalScope)
	for range 5 {
		r.wantCIBAFailure(t, r.ciba(t, terminal, demoUser, "deny", 1), "access_denied", "access_denied")
	}
	r.wantCIBAFailure(t, r.ciba(t, r.terminal(t, "second", login.TerminalScope), "DEMO-USER", "", 0), "rate_limited", "for this user")
	for i := range 25 {
		r.wantCIBAFailure(t, r.ciba(t, terminal, fmt.Sprint("user-", i), "deny", 1), "access_denied", "access_denied")
	}
	r.wantCIBAFailure(t, r.ciba(t, terminal, "one-more", "", 0), "rate_limited", "for this terminal")
}

func TestCIBAWaitingLoginsAreBounded(t *testing.T) {
	r := newRig(t)
	r.pause.Store(new(func(time.Duration) { <-t.Context().Done() }))
	r.oneServer.Store(true)
	ctx, hangUp := context.WithCancel(t.Context())
	var waiting sync.WaitGroup
	defer waiting.Wait()
	defer hangUp()

	var terminal *clienttransport.Transport
	started := 0
	// begin returns nil once a login waits, or else its failure.
	begin := func(ctx context.Context) error {
		if started++; started%30 == 1 {
			terminal = r.terminal(t, fmt.Sprint("terminal-", started), login.TerminalScope)
		}
		outcome := make(chan error, 2)
		logIn := client.CIBA(r.url+"/login/ciba", terminal, fmt.Sprint("user-", started), func(string) { outcome <- nil })
		waiting.Go(func() {
			_, err := logIn(ctx)
			outcome <- err
		})
		return <-outcome
	}
	first, hangUpFirst := context.WithCancel(ctx)
	defer hangUpFirst()
	must(t, begin(first))
	for range 255 {
		must(t, begin(ctx))
	}
	if err := begin(ctx); !errors.Is(err, client.Error("rate_limited")) {
		t.Errorf("login 257 got %v, want rate_limited", err)
	}
	r.wantReason(t, "too many logins are waiting")
	hangUpFirst()
	testenv.Eventually(t, "a terminal that hangs up frees its place", func() bool { return begin(ctx) == nil })
}
