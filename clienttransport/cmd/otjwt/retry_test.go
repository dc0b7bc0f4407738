package main

import (
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
)

func TestRefusedRequestIsNotRetriedAfterAForcedLogout(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	a.intercept("/auth/logout", http.NotFoundHandler()) // so the session stays open on the server
	var once sync.Once
	a.mux.HandleFunc("/overtaken", func(w http.ResponseWriter, r *http.Request) {
		once.Do(func() {
			allSucceed(t, []result{execute(d.command("logout", "--force", a.URL), "")})
			a.advance(time.Hour)
		})
		a.protected().ServeHTTP(w, r)
	})
	needsLogin(t, execute(d.command("request", a.URL+"/overtaken"), ""))
}
