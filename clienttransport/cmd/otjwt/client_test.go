package main

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/otjwt/otjwt/core"
)

// What the command owes to the Go client, as its users see it.

func TestMistypedPasswordThatGets429UsesOneGuess(t *testing.T) {
	a := startAPI(t, core.Config{Limits: core.Limits{AttemptsPerMinute: 1}})
	d := registered(t, a.URL)
	d.run(0, "", "logout", a.URL)
	var guesses atomic.Int64
	a.intercept("/auth/login", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		guesses.Add(1)
		neighbour := httptest.NewRequest(http.MethodPost, "/auth/login", strings.NewReader(`{"key_id": "unknown", "proof": "`+strings.Repeat("AQEB", 17)+`"}`))
		neighbour.RemoteAddr = r.RemoteAddr
		a.mux.ServeHTTP(httptest.NewRecorder(), neighbour)
		answer := httptest.NewRecorder()
		a.mux.ServeHTTP(answer, r)
		maps.Copy(w.Header(), answer.Header())
		w.Header().Set("Retry-After", "1") // as in the limit's last second
		w.WriteHeader(answer.Code)
		_, _ = answer.Body.WriteTo(w)
	}))
	d.run(exitTryLater, "a wrong guess", "login", a.URL)
	for range 10 {
		d.me(exitLoginNeeded)
	}
	if n := guesses.Load(); n != 1 {
		t.Errorf("%d guesses, want 1", n)
	}
}

func TestSignedURLIsWhatABrowserSends(t *testing.T) {
	d := registered(t, startAPI(t, core.Config{}).URL)
	signed := d.sign("", "--as-url", d.origin+"/api/me?name=it's.pdf")
	contains(t, curl(t, "", strings.ReplaceAll(signed, "'", "%27")), " 200")
}

func TestOriginMismatchIsNamed(t *testing.T) {
	d := newDevice(t, strings.Replace(startAPI(t, core.Config{}).URL, "127.0.0.1", "localhost", 1))
	contains(t, d.run(exitRefused, password, "register", d.origin, "--username", "demo").stderr, "signed for "+d.origin, "Config.Origins")
}

func TestForgottenMountIsNamed(t *testing.T) {
	a := startAPI(t, core.Config{})
	a.intercept("/auth/register", http.NotFoundHandler())
	contains(t, newDevice(t, a.URL).run(exitRefused, password, "register", a.URL, "--username", "demo").stderr, "Mount", "--endpoint-prefix")
}
