package main

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/otjwt/otjwt/clienttransport/browser"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/examples/sso/login"
	"github.com/otjwt/otjwt/nethttp"
)

// The names under which the provider knows this application and its API.
const (
	appID       = "urn:example:app"
	apiAudience = "urn:example:api"
)

const (
	oidcCallback = "/login/oidc/callback"
	samlCallback = "/login/saml/callback"
)

// freshLogin is how recent a login /api/sensitive needs.
const freshLogin = 5 * time.Minute

// routes is the whole application: four logins, a page and a small API.
// Of tokens, it fills in Issuer and Audience.
func routes(ctx context.Context, cfg login.Config, tokens login.OAuthConfig, issuer, clientSecret string) (http.Handler, error) {
	logins, err := login.New(cfg)
	if err != nil {
		return nil, err
	}
	auth, origin := cfg.Auth, cfg.Auth.Origins()[0]
	provider := login.Provider{Issuer: issuer, ClientID: appID, ClientSecret: clientSecret}
	oidc, oidcErr := logins.OIDC(ctx, provider, origin+oidcCallback)
	tokens.Issuer, tokens.Audience = issuer, apiAudience
	oauth, oauthErr := logins.OAuthWith(ctx, tokens)
	ciba, cibaErr := logins.CIBA(ctx, provider)
	saml, samlErr := logins.SAML(ctx, login.SAMLConfig{MetadataURL: issuer + "/saml/metadata", EntityID: appID, CallbackURL: origin + samlCallback})
	if err := errors.Join(oidcErr, oauthErr, cibaErr, samlErr); err != nil {
		return nil, err
	}

	mux := http.NewServeMux()
	mux.HandleFunc("GET /login/oidc", oidc.Start)
	mux.Handle("POST "+oidcCallback, callbackPage("/login/oidc/finish"))
	mux.HandleFunc("POST /login/oidc/finish", oidc.Finish)
	startConfirm, finishConfirm := oidc.Confirm()
	mux.Handle("POST /login/oidc/confirm", startConfirm)
	mux.Handle("POST /login/oidc/confirm/finish", finishConfirm)

	mux.HandleFunc("GET /login/saml", saml.Start)
	mux.Handle("POST "+samlCallback, callbackPage("/login/saml/finish"))
	mux.HandleFunc("POST /login/saml/finish", saml.Finish)

	mux.Handle("POST /login/oauth", oauth)
	mux.Handle("POST /login/ciba", ciba)

	mux.HandleFunc("GET /{$}", homePage)
	mux.Handle("GET /web/", http.FileServerFS(webFiles))
	mux.Handle("GET /otjwt/", http.StripPrefix("/otjwt/", http.FileServerFS(browser.Files)))

	nethttp.Mount(mux, auth)
	mux.Handle("GET /api/me", nethttp.Middleware(auth)(http.HandlerFunc(me)))
	fresh := nethttp.MiddlewareWith(auth, nethttp.Options{Policy: core.Policy{MaxLoginAge: freshLogin}})
	mux.Handle("GET /api/sensitive", fresh(http.HandlerFunc(me)))
	return mux, nil
}

type caller struct {
	Subject   string    `json:"subject"`
	Scopes    []string  `json:"scopes,omitempty"`
	LoginTime time.Time `json:"login_time,omitzero"`
}

func me(w http.ResponseWriter, r *http.Request) {
	id := nethttp.Identity(r)
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	_ = json.NewEncoder(w).Encode(caller{Subject: id.Subject, Scopes: id.Scopes(), LoginTime: id.LoginTime()})
}
