package main

import (
	"net/http"
	"testing"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

func (a *api) refuse(path string, status int, retryAfter string) {
	a.intercept(path, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", retryAfter)
		w.WriteHeader(status)
	}))
}

func TestRefusedRenewalPausesEveryInvocation(t *testing.T) {
	for name, known := range map[string]time.Duration{"before the call": time.Hour, "during the call": 0} {
		t.Run(name, func(t *testing.T) {
			a := startAPI(t, core.Config{})
			d := registered(t, a.URL)
			a.advance(time.Hour)
			d.moveClock(known)
			a.refuse("/auth/renew", http.StatusTooManyRequests, "86400")
			for range 20 {
				d.me(exitTryLater)
			}
			if n := a.renewals.Load(); n != 1 {
				t.Fatalf("%d renewals, want 1", n)
			}
			a.intercept("/auth/renew", a.mux)
			contains(t, d.me(exitTryLater).stderr, "pause")
			d.editToken(func(token *savedToken) { token.RenewAfter -= maxPause.Milliseconds() })
			d.me(0)
		})
	}
}

func TestPausedRenewalLeavesAGoodTokenInUse(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	a.advance(12 * time.Minute)
	d.moveClock(12 * time.Minute)
	a.refuse("/auth/renew", http.StatusServiceUnavailable, "200")
	for range 3 {
		d.me(0)
	}
	if n := a.renewals.Load(); n != 1 {
		t.Errorf("%d renewals, want 1", n)
	}
	a.advance(3 * time.Minute)
	d.moveClock(3 * time.Minute)
	d.run(exitTryLater, "", "sign", a.URL+"/api/me")
}

func TestPauseEndsWithLoginOrClockSetBack(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	for _, end := range []func(){
		func() { d.run(0, password, "login", a.URL) },
		func() { d.editToken(func(token *savedToken) { token.RenewAfter += time.Hour.Milliseconds() }) },
	} {
		a.refuse("/auth/renew", http.StatusTooManyRequests, "200")
		d.run(exitTryLater, "", "sign", "--renew", a.URL)
		a.intercept("/auth/renew", a.mux)
		d.run(exitTryLater, "", "sign", "--renew", a.URL)
		end()
		d.sign("", "--renew", a.URL)
	}
}

// The client's errors name the likely cause, which the command must pass on.
func TestClientErrorsArePrintedWhole(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	t.Setenv(dirVariable, d.dir)
	s, err := new(serverFlags).open(a.URL)
	must(t, err)
	key, err := s.loadKey(t.Context())
	must(t, err)
	same := func(err error, r result) {
		t.Helper()
		if err == nil {
			t.Fatal("the client was not refused")
		}
		contains(t, r.stderr, withoutName(err))
	}
	login := func(code int) {
		t.Helper()
		client, err := clienttransport.New(clienttransport.Config{BaseURL: a.URL, KeyStore: s.keys(), Password: "a wrong guess"})
		must(t, err)
		same(client.Login(t.Context()), d.run(code, "a wrong guess", "login", a.URL))
	}
	renew := func(code int) {
		t.Helper()
		c, err := s.takeUp(d.token(), key)
		must(t, err)
		same(c.transport.Renew(t.Context()), d.run(code, "", "sign", "--renew", a.URL))
	}
	login(exitRefused)
	for _, unmounted := range []http.Handler{http.NotFoundHandler(), nethttp.Middleware(a.auth)(http.NotFoundHandler())} {
		a.intercept("/auth/login", http.StripPrefix("/auth", unmounted))
		login(exitRefused)
	}
	a.intercept("/auth/renew", http.NotFoundHandler())
	renew(exitRefused)

	// The server sees the same as for a token that was signed for another origin.
	a.intercept("/auth/renew", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.URL.RawQuery, r.RequestURI = "changed", r.RequestURI+"?changed"
		a.mux.ServeHTTP(w, r)
	}))
	renew(exitLoginNeeded)
}
