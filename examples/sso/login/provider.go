package login

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"net/http"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
)

// Provider is an OpenID provider and this application's registration there.
type Provider struct {
	Issuer, ClientID, ClientSecret string
}

// openID is a Provider after discovery.
type openID struct {
	Provider
	endpoint oauth2.Endpoint
	verifier *oidc.IDTokenVerifier
	metadata struct {
		BackchannelURL string `json:"backchannel_authentication_endpoint"`
		NamesItself    bool   `json:"authorization_response_iss_parameter_supported"`
	}
}

func (s *Server) discover(ctx context.Context, p Provider) (*openID, error) {
	if p.Issuer == "" || p.ClientID == "" || p.ClientSecret == "" {
		return nil, errors.New("login: Provider needs Issuer, ClientID and ClientSecret")
	}
	found, err := oidc.NewProvider(oidc.ClientContext(ctx, s.outbound), p.Issuer)
	if err != nil {
		return nil, fmt.Errorf("login: discovering %s: %w", p.Issuer, err)
	}
	o := &openID{Provider: p, endpoint: found.Endpoint(), verifier: found.Verifier(&oidc.Config{ClientID: p.ClientID, Now: s.cfg.Now})}
	// Otherwise x/oauth2 may send a refused request again in another style.
	o.endpoint.AuthStyle = oauth2.AuthStyleInHeader
	return o, found.Claims(&o.metadata)
}

// verify checks the ID token among tokens and returns it with its subject.
func (o *openID) verify(ctx context.Context, tokens *oauth2.Token) (*oidc.IDToken, string, error) {
	raw, _ := tokens.Extra("id_token").(string)
	id, err := o.verifier.Verify(ctx, raw)
	if err != nil {
		return nil, "", refuse(err)
	}
	// go-oidc is content if we are one audience of several.
	if len(id.Audience) != 1 {
		return nil, "", refuse(errors.New("the ID token has other audiences too"))
	}
	subject, err := qualify("oidc", o.Issuer, id.Subject)
	return id, subject, err
}

// providerError keeps only the status and code of a provider's refusal, since
// its description may quote the credential.
func providerError(err error) error {
	answer, ok := errors.AsType[*oauth2.RetrieveError](err)
	if !ok {
		return err
	}
	err = fmt.Errorf("the provider answered %d %q", answer.Response.StatusCode, answer.ErrorCode)
	switch {
	case answer.ErrorCode == "access_denied":
		return denied(err)
	case answer.ErrorCode == "" || isTemporary(answer):
		return err
	}
	return refuse(err)
}

// isTemporary reports an answer that says nothing about the login, only that
// the provider, or a proxy in front of it, cannot serve it just now.
func isTemporary(answer *oauth2.RetrieveError) bool {
	switch answer.ErrorCode {
	case "access_denied":
		return false
	case "temporarily_unavailable", "server_error":
		return true
	}
	status := answer.Response.StatusCode
	return status >= http.StatusInternalServerError || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout
}

func equal(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }
