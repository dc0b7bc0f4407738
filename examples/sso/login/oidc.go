package login

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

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

// flow is a login or a confirmation. An answer for one does not fit the other.
type flow struct {
	cookie      string // names the attempt's
	statePrefix string
	session     string // the only one that may finish it, if any
}

// bind makes all that is derived from an attempt differ for each session.
func (f flow) bind(a attempt) attempt {
	if f.session == "" {
		return a
	}
	return attempt(a.derive("session " + f.session))
}

// Start sends the browser to the provider.
func (o *OIDC) Start(w http.ResponseWriter, r *http.Request) {
	http.Redirect(w, r, o.begin(w, flow{cookie: o.provider.Issuer}), http.StatusSeeOther)
}

// Finish trades the provider's answer for a grant.
func (o *OIDC) Finish(w http.ResponseWriter, r *http.Request) {
	grant, err := o.finish(w, r)
	o.server.respond(w, r, grant, err)
}

func (o *OIDC) finish(w http.ResponseWriter, r *http.Request) (core.Grant, error) {
	subject, at, err := o.redeem(w, r, flow{cookie: o.provider.Issuer})
	if err != nil {
		return core.Grant{}, err
	}
	cfg := o.server.cfg
	return nethttp.IssueWithCookie(w, r, cfg.Auth, core.Login{Subject: subject, Time: at, Expires: cfg.Now().Add(sessionLife)})
}

// begin starts an attempt, and returns the provider's URL for it.
func (o *OIDC) begin(w http.ResponseWriter, f flow, options ...oauth2.AuthCodeOption) string {
	attempt := f.bind(o.server.beginAttempt(w, f.cookie))
	return o.oauth.AuthCodeURL(f.statePrefix+attempt.derive("state"), append(options,
		oidc.Nonce(attempt.derive("nonce")),
		oauth2.S256ChallengeOption(attempt.derive("verifier")),
		// This keeps the code out of URLs, and so out of history and access logs.
		oauth2.SetAuthURLParam("response_mode", "form_post"),
	)...)
}

// redeem uses up the provider's answer, and returns who authenticated and when.
func (o *OIDC) redeem(w http.ResponseWriter, r *http.Request, f flow) (subject string, at time.Time, err error) {
	s, ctx := o.server, r.Context()
	if err := parseForm(w, r, maxOIDCAnswerBytes); err != nil {
		return "", unknownTime, err
	}
	attempt, err := s.resumeAttempt(r, f.cookie)
	if err != nil {
		return "", unknownTime, err
	}
	attempt = f.bind(attempt)
	answer := r.PostForm
	switch {
	case !equal(answer.Get("state"), f.statePrefix+attempt.derive("state")):
		return "", unknownTime, refuse(errors.New("the state is not that of this browser's login"))
	case (o.provider.metadata.NamesItself || answer.Has("iss")) && answer.Get("iss") != o.provider.Issuer:
		return "", unknownTime, refuse(errors.New("the answer is from another issuer")) // RFC 9207
	case answer.Has("error"):
		return "", unknownTime, denied(fmt.Errorf("the provider answered %q", answer.Get("error")))
	}

	tokens, err := o.oauth.Exchange(oidc.ClientContext(ctx, s.outbound), answer.Get("code"), oauth2.VerifierOption(attempt.derive("verifier")))
	if err != nil {
		return "", unknownTime, providerError(err)
	}
	id, subject, err := o.provider.verify(ctx, tokens)
	if err != nil {
		return "", unknownTime, err
	}
	if !equal(id.Nonce, attempt.derive("nonce")) {
		return "", unknownTime, refuse(errors.New("the nonce is not that of this browser's login"))
	}
	// Apart from the user's access tokens, whose record any of their clients can fill.
	if err := s.spend(ctx, "browser "+subject, id.Nonce, id.Expiry); err != nil {
		return "", unknownTime, err
	}
	s.endAttempt(w, f.cookie)
	return subject, s.authTime(id), nil
}
