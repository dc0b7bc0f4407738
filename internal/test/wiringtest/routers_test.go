package wiringtest

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/adaptertest"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/wiring"
	"github.com/otjwt/otjwt/nethttp"
)

// This file has what the tests of chi and of both Echos share.

func TestAdapterSuite(t *testing.T) { adaptertest.Run(t, chiRouter, echo4, echo5) }

func optional(auth *core.Auth) func(http.Handler) http.Handler {
	return nethttp.MiddlewareWith(auth, nethttp.Options{Policy: core.Policy{Optional: true}})
}

func bearerUnlessKnown(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if nethttp.Identity(r) == nil && !adaptertest.ValidBearer(r.Header.Get("Authorization")) {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func checkProtectedGroup(s *wiring.Site) {
	s.UseEndpoints("")
	for _, path := range []string{"/me", "/admin", "/fails", "/nowhere", "/auth/other"} {
		rig.Equal(s, s.Send("GET", path, "", "").Code, core.CodeMissingToken) // not from the error handler
	}
	rig.Equal(s, s.Ran, 0)
	s.ExpectCaller(s.Signed("GET", "/admin", ""))
	rig.Equal(s, s.Expect(s.Signed("GET", "/fails", ""), http.StatusTeapot).Body, "the handler's error")
	rig.Contains(s, s.Expect(s.Signed("GET", "/nowhere", ""), http.StatusTeapot).Body, "Not Found")
	rig.Lacks(s, s.Logged.String(), "registration needs a token")
}

// A token is for the path that was sent, whichever is routed.
func checkRewrites(s *wiring.Site) {
	s.UseEndpoints("")
	for _, path := range []string{"/old/me", "/me/"} {
		s.Expect(s.Send("GET", path, "", ""), 401)
		s.Expect(s.Send("GET", path, "", s.Token("GET", "/me", "")), 401)
		s.ExpectCaller(s.Signed("GET", path, ""))
	}
	rig.Equal(s, s.Ran, 2)
	rig.Lacks(s, s.Logged.String(), "registration needs a token")
}

func checkClosedRegistration(s *wiring.Site) {
	s.Expect(s.Send("POST", "/auth/register", wiring.Registration, ""), 401)
	s.Expect(s.Signed("POST", "/auth/register", wiring.Registration), 201)
	rig.Equal(s, s.Send("POST", "/auth/login", "{}", "").Code, core.CodeInvalidRequest)
	rig.Equal(s, strings.Count(s.Logged.String(), "call MountEcho outside it"), 1)
}

func exampleAuth() *core.Auth {
	auth, _ := core.New(core.Config{Secrets: core.NewSecrets(core.GenerateSecret()), Origins: []string{wiring.Origin}})
	return auth
}

// call prints the status that a user without scopes gets at each path.
func call(auth *core.Auth, h http.Handler, paths ...string) {
	grant, _ := auth.Issue(context.Background(), core.Login{Subject: "user-1"})
	client, _ := clienttransport.New(clienttransport.Config{BaseURL: wiring.Origin, Grant: &grant})
	for _, path := range paths {
		req, w := httptest.NewRequest(http.MethodGet, wiring.Origin+path, nil), httptest.NewRecorder()
		_ = client.Sign(req)
		h.ServeHTTP(w, req)
		fmt.Println(path, w.Code)
	}
}
