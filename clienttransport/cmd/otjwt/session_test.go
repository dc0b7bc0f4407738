package main

import (
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
)

func inParallel(d *device, stdin string, invocations ...[]string) []result {
	results := make([]result, len(invocations))
	var group sync.WaitGroup
	for i, args := range invocations {
		group.Go(func() { results[i] = execute(d.command(args...), stdin) })
	}
	group.Wait()
	return results
}

func allSucceed(t *testing.T, results []result) {
	t.Helper()
	for _, r := range results {
		if r.code != 0 {
			t.Errorf("one failed: %+v", r)
		}
	}
}

// moveClock has the effect that a change of the local clock would have.
func (d *device) moveClock(by time.Duration) {
	d.t.Helper()
	d.editToken(func(token *savedToken) { token.ClockOffset += by.Milliseconds() })
}

func (d *device) editToken(edit func(*savedToken)) {
	d.t.Helper()
	token := d.token()
	edit(&token)
	must(d.t, save(d.path(tokenFile), token))
}

func TestParallelInvocationsInEveryMode(t *testing.T) {
	for _, mode := range modes {
		t.Run(string(mode), func(t *testing.T) {
			origin, _ := startExample(t, "-mode", string(mode))
			d, url := registered(t, origin), origin+"/api/echo/x"
			headers := []string{d.sign("", url), d.sign("", url)}
			allSucceed(t, inParallel(d, "", slices.Repeat([][]string{{"request", "-d", "a", url}}, 12)...))
			for _, header := range slices.Backward(headers) {
				contains(t, curl(t, "", "-H", header, url), " 200")
			}
			d.run(0, "", "keys", origin)
			d.run(0, "", "logout", origin)
		})
	}
}

func TestRenewalIsSavedAndShared(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	a.advance(time.Hour)
	d.moveClock(time.Hour)
	allSucceed(t, inParallel(d, "", slices.Repeat([][]string{{"request", a.URL + "/api/me"}}, 8)...))
	if n := a.renewals.Load(); n != 1 {
		t.Errorf("%d renewals, want 1", n)
	}

	a.advance(time.Hour) // this expiry shows only during the call
	d.me(0)
	before := a.renewals.Load()
	d.signAndCurl("", a.URL+"/api/me")
	if a.renewals.Load() != before {
		t.Error("the renewal during a call was not saved")
	}
}

func TestWrongClock(t *testing.T) {
	for _, mode := range modes {
		for _, wrong := range []time.Duration{time.Hour, -time.Hour} {
			t.Run(string(mode)+wrong.String(), func(t *testing.T) {
				a := startAPI(t, core.Config{Mode: mode})
				a.advance(wrong)
				d, url := registered(t, a.URL), a.URL+"/api/me"
				d.signAndCurl("", url)
				d.me(0)
				if n := a.renewals.Load(); n > 0 && mode != core.ModeHOTP {
					t.Errorf("a known offset cost %d renewals", n)
				}
				d.moveClock(wrong)
				d.signAndCurl("", url)

				// Too small a step to make the token look old.
				d.moveClock(3 * time.Minute)
				contains(t, curl(t, "", "-H", d.sign("", "--renew", url), url), " 200")
				d.signAndCurl("", url)
				d.moveClock(3 * time.Minute)
				d.me(0)
				d.signAndCurl("", url)
			})
		}
	}
}

// startLate starts a request that has to renew, and returns once its handler
// runs. The function that it returns lets the request finish.
func startLate(a *api, d *device) (finish func() result) {
	arrived, release, done := make(chan bool, 1), make(chan bool), make(chan result, 1)
	a.mux.HandleFunc("/slow", func(w http.ResponseWriter, r *http.Request) {
		before := a.renewals.Load()
		if a.protected().ServeHTTP(w, r); before > 0 {
			arrived <- true
			select {
			case <-release:
			case <-r.Context().Done():
			}
		}
	})
	a.advance(time.Hour)
	go func() { done <- execute(d.command("request", a.URL+"/slow"), "") }()
	select {
	case <-arrived:
	case r := <-done:
		d.t.Fatalf("the request was not held up: %+v", r)
	}
	return func() result { close(release); return <-done }
}

func TestLateInvocationDoesNotUndoLogout(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	finish := startLate(a, d)
	d.run(0, "", "logout", a.URL)
	allSucceed(t, []result{finish()})
	if d.has(tokenFile) {
		t.Error("the token file is back")
	}
}

func TestLateInvocationDoesNotUndoNewerLogin(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	finish := startLate(a, d)
	d.run(0, password, "login", a.URL)
	newer := d.token()
	allSucceed(t, []result{finish()})
	if d.token() != newer {
		t.Error("the newer login was overwritten")
	}
}

func TestServiceKeyDoesNotLogInAfterLogout(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := newDevice(t, a.URL)
	d.run(0, a.serviceKey(t).Export(), "login", a.URL, "--service-key", "-")
	a.mux.HandleFunc("/overtaken", func(w http.ResponseWriter, r *http.Request) {
		allSucceed(t, []result{execute(d.command("logout", a.URL), "")})
		a.protected().ServeHTTP(w, r)
	})
	d.run(exitLoginNeeded, "", "request", a.URL+"/overtaken")
	if d.has(tokenFile) {
		t.Error("the token file is back")
	}
}
