package main

import (
	"context"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

// startSensitiveAPI has a route that needs a login within five minutes.
func startSensitiveAPI(t *testing.T, cfg core.Config) *api {
	t.Helper()
	cfg.FreshLogin = true
	a := startAPI(t, cfg)
	demand := nethttp.MiddlewareWith(a.auth, nethttp.Options{Policy: core.Policy{MaxLoginAge: 5 * time.Minute}})
	a.mux.Handle("/api/sensitive", demand(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
	return a
}

func (d *device) sensitive(code int) result {
	d.t.Helper()
	return d.run(code, "", "request", d.origin+"/api/sensitive")
}

// afterAnswer runs meanwhile once, when the server has served path but its short
// answer is still in the buffer.
func (a *api) afterAnswer(path string, meanwhile func()) {
	var done atomic.Bool
	a.intercept(path, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if a.mux.ServeHTTP(w, r); !done.Swap(true) {
			meanwhile()
		}
	}))
}

func TestConfirmServesLaterInvocations(t *testing.T) {
	for _, mode := range modes {
		a := startSensitiveAPI(t, core.Config{Mode: mode})
		d := registered(t, a.URL)
		a.advance(6 * time.Minute)
		contains(t, d.sensitive(exitRefused).stderr, "login_too_old", "run: otjwt confirm "+a.URL)
		contains(t, d.run(exitRefused, "mistyped", "confirm", a.URL).stderr, "invalid_credentials")
		d.sensitive(exitRefused)
		// A parallel invocation saves a renewal of the earlier token first.
		a.afterAnswer("/auth/confirm", func() { allSucceed(t, []result{execute(d.command("sign", "--renew", a.URL), "")}) })
		d.run(0, password, "confirm", a.URL)
		d.sensitive(0)
		lacks(t, readFile(t, d.path(tokenFile)), `"key"`)
	}
}

func TestSlowRenewalDoesNotUndoAConfirmation(t *testing.T) {
	a := startSensitiveAPI(t, core.Config{})
	d := registered(t, a.URL)
	a.advance(6 * time.Minute)
	d.me(0)
	a.afterAnswer("/auth/renew", func() { allSucceed(t, []result{execute(d.command("confirm", a.URL), password)}) })
	d.sign("", "--renew", a.URL)
	d.sensitive(0)
}

func TestSlowConfirmationUndoesNoLogoutOrLogin(t *testing.T) {
	a := startSensitiveAPI(t, core.Config{})
	d := registered(t, a.URL)
	a.afterAnswer("/auth/confirm", func() { allSucceed(t, []result{execute(d.command("login", a.URL), password)}) })
	d.run(exitLoginNeeded, password, "confirm", a.URL)
	d.me(0)
	a.afterAnswer("/auth/confirm", func() { allSucceed(t, []result{execute(d.command("logout", a.URL), "")}) })
	if d.run(exitLoginNeeded, password, "confirm", a.URL); d.has(tokenFile) {
		t.Error("the token is back")
	}
}

func TestConfirmAsksForACodeOnlyOnDemandAndSendsItOnce(t *testing.T) {
	var deny atomic.Bool
	a := startSensitiveAPI(t, core.Config{ConfirmNeedsCode: true, Authorize: func(context.Context, *core.Access) error {
		if deny.Swap(false) {
			return core.ErrDenied
		}
		return nil
	}})
	d := newDevice(t, a.URL)
	authenticator, err := otp.NewKeyFromURL(d.run(0, password, "register", a.URL, "--username", "demo").stdout)
	must(t, err)
	lines := func() string {
		code, err := totp.GenerateCode(authenticator.Secret(), time.Now().Add(time.Duration(a.ahead.Load())))
		must(t, err)
		return password + "\n" + code + "\n"
	}
	d.sensitive(exitRefused)
	contains(t, d.run(exitUsage, password, "confirm", a.URL).stderr, "authenticator code")
	contains(t, d.run(exitUsage, password, "confirm", a.URL, "--code", "1").stderr, "unknown flag")
	d.run(0, lines(), "confirm", a.URL)
	d.sensitive(0)

	// The session ends after the code is spent, and a new one is saved meanwhile.
	a.advance(time.Minute)
	d.me(0)
	var calls atomic.Int64
	a.intercept("/auth/confirm", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		withCode := calls.Add(1) == 2
		deny.Store(withCode)
		if a.mux.ServeHTTP(w, r); withCode {
			allSucceed(t, []result{execute(d.command("login", a.URL), password)})
		}
	}))
	if d.run(exitLoginNeeded, lines(), "confirm", a.URL); calls.Load() != 2 {
		t.Errorf("%d calls", calls.Load())
	}
}

func TestServiceKeyIsNotToldToConfirm(t *testing.T) {
	a := startSensitiveAPI(t, core.Config{})
	d := newDevice(t, a.URL)
	d.run(0, a.serviceKey(t).Export(), "login", a.URL, "--service-key", "-")
	before := d.token().Grant
	stderr := d.sensitive(exitRefused).stderr
	contains(t, stderr, "login_too_old", serviceCannotConfirm)
	contains(t, d.run(exitUsage, "", "confirm", a.URL).stderr, serviceCannotConfirm)
	if strings.Contains(stderr, "run:") || d.token().Grant != before {
		t.Errorf("it logged in again, or gave useless advice: %s", stderr)
	}
}
