package main

import (
	"net/http"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
)

func TestSessionAndSensitiveRoutes(t *testing.T) {
	for framework := range frameworks {
		t.Run(framework, func(t *testing.T) {
			p := start(t, "-framework", framework)
			client, account := p.signUp(t, "ada")
			expectAnswer(t, http.DefaultTransport, p.request(t, http.MethodGet, "/api/sensitive", nil), http.StatusUnauthorized, "missing_token")
			expectAnswer(t, client, p.request(t, http.MethodGet, "/api/sensitive", nil), http.StatusOK, account.Subject)
			expectAnswer(t, client, p.request(t, http.MethodGet, "/auth/sessions", nil), http.StatusOK, `"address":"127.0.0.1","user_agent":"Go-http-client`)
			expectAnswer(t, client, p.request(t, http.MethodPost, "/auth/sessions/end", strings.NewReader(`{"session_id":"unknown"}`)), http.StatusNoContent, "")
			expectAnswer(t, client, p.request(t, http.MethodPost, "/auth/confirm", strings.NewReader(`{"password":"correct horse"}`)), http.StatusOK, `"token"`)

			for _, flags := range [][]string{{"-fresh-login", "1ns"}, {"-confirm-code"}} {
				p := start(t, append(flags, "-framework", framework)...)
				client, _ := p.signUp(t, "ada")
				expectAnswer(t, client, p.request(t, http.MethodGet, "/api/sensitive", nil), http.StatusUnauthorized, "login_too_old")
			}
		})
	}
}

func TestEndSessionsFlags(t *testing.T) {
	expectExit(t, 1, "-fresh-login must be", "-fresh-login", "0")
	expectExit(t, 1, "-end-sessions needs a store", "-end-sessions")
	expectExit(t, 1, databaseFile, "-end-sessions", "-data", t.TempDir())
	expectExit(t, 1, "-end-after needs", "-end-after", "x")
	expectExit(t, 1, "only one of", "-end-sessions", "-reencrypt")

	secrets, dir := "OTJWT_SECRETS="+core.GenerateSecret(), t.TempDir()
	client, account := start(t, secrets, "-data", dir).signUp(t, "ada")
	must(t, client.Login(t.Context()))
	expectExit(t, 0, "sessions=0", secrets, "-data", dir, "-end-sessions", "-end-after="+account.Subject)
	expectExit(t, 0, "subjects=1 sessions=1 end-after="+account.Subject, secrets, "-data", dir, "-end-sessions")
}
