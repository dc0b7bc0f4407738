package login

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

const maxOIDCAnswerBytes = 16 << 10

// OIDC logs a browser in by the code flow, with PKCE, state and nonce.
type OIDC struct {
	server   *Server
	provider *openID
	oauth    oauth2.Config
}

// OIDC discovers the provider, which will post its answers to callbackURL. The
// page there passes them on to Finish.
func (s *Server) OIDC(ctx context.Context, p Provider, callbackURL string) (*OIDC, error) {
	provider, err := s.discover(ctx, p)
	if err != nil {
		return nil, err
	}
	return &OIDC{server: s, provider: provider, oauth: oauth2.Config{
		ClientID: p.ClientID, ClientSecret: p.ClientSecret, Endpoint: provider.endpoint,
		RedirectURL: callbackURL, Scopes: []string{oidc.ScopeOpenID},
	}}, nil
}

// Start sends the browser to the provider.
func (o *OIDC) Start(w http.ResponseWriter, r *http.Request) {
	attempt := o.server.beginAttempt(w, o.provider.Issuer)
	http.Redirect(w, r, o.oauth.AuthCodeURL(attempt.derive("state"),
		oidc.Nonce(attempt.derive("nonce")),
		oauth2.S256ChallengeOption(attempt.derive("verifier")),
		// This keeps the code out of URLs, and so out of history and access logs.
		oauth2.SetAuthURLParam("response_mode", "form_post"),
	), http.StatusSeeOther)
}

// Finish trades the provider's answer for a grant.
func (o *OIDC) Finish(w http.ResponseWriter, r *http.Request) {
	grant, err := o.finish(w, r)
	o.server.respond(w, r, grant, err)
}

func (o *OIDC) finish(w http.ResponseWriter, r *http.Request) (core.Grant, error) {
	s, ctx, issuer := o.server, r.Context(), o.provider.Issuer
	if err := parseForm(w, r, maxOIDCAnswerBytes); err != nil {
		return core.Grant{}, err
	}
	attempt, err := s.resumeAttempt(r, issuer)
	if err != nil {
		return core.Grant{}, err
	}
	answer := r.PostForm
	switch {
	case !equal(answer.Get("state"), attempt.derive("state")):
		return core.Grant{}, refuse(errors.New("the state is not that of this browser's login"))
	case (o.provider.metadata.NamesItself || answer.Has("iss")) && answer.Get("iss") != issuer:
		return core.Grant{}, refuse(errors.New("the answer is from another issuer")) // RFC 9207
	case answer.Has("error"):
		return core.Grant{}, denied(fmt.Errorf("the provider answered %q", answer.Get("error")))
	}

	tokens, err := o.oauth.Exchange(oidc.ClientContext(ctx, s.outbound), answer.Get("code"), oauth2.VerifierOption(attempt.derive("verifier")))
	if err != nil {
		return core.Grant{}, providerError(err)
	}
	id, subject, err := o.provider.verify(ctx, tokens)
	if err != nil {
		return core.Grant{}, err
	}
	if !equal(id.Nonce, attempt.derive("nonce")) {
		return core.Grant{}, refuse(errors.New("the nonce is not that of this browser's login"))
	}
	if err := s.spend(ctx, subject, id.Nonce, id.Expiry); err != nil {
		return core.Grant{}, err
	}
	s.endAttempt(w, issuer)
	return nethttp.IssueWithCookie(w, r, s.cfg.Auth, core.Login{Subject: subject, Expires: s.cfg.Now().Add(sessionLife)})
}
