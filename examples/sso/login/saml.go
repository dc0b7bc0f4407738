package login

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/crewjam/saml"
	"github.com/crewjam/saml/samlsp"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

const maxSAMLAnswerBytes = 256 << 10

// SAMLConfig is this application's registration at an identity provider.
type SAMLConfig struct {
	// MetadataURL is the provider's. It is read once.
	MetadataURL string
	// EntityID is this application's, and the audience of its assertions.
	EntityID string
	// CallbackURL is the assertion consumer service. The page there passes the
	// provider's answer on to Finish.
	CallbackURL string
}

// SAML logs a browser in by a signed SAML 2.0 assertion, good once. Logins that
// start at the provider are refused, since nothing ties them to a browser.
type SAML struct {
	server *Server
	sp     *saml.ServiceProvider
}

// SAML fetches the provider's metadata.
func (s *Server) SAML(ctx context.Context, cfg SAMLConfig) (*SAML, error) {
	metadataURL, err1 := url.Parse(cfg.MetadataURL)
	callbackURL, err2 := url.Parse(cfg.CallbackURL)
	if err1 != nil || err2 != nil || !callbackURL.IsAbs() || cfg.EntityID == "" {
		return nil, errors.New("login: SAMLConfig needs an EntityID and two absolute URLs")
	}
	metadata, err := samlsp.FetchMetadata(ctx, s.outbound, *metadataURL)
	if err != nil {
		return nil, fmt.Errorf("login: reading %s: %w", cfg.MetadataURL, err)
	}
	sp := &saml.ServiceProvider{
		EntityID: cfg.EntityID, AcsURL: *callbackURL, IDPMetadata: metadata,
		AuthnNameIDFormat: saml.PersistentNameIDFormat,
		// The library's defaults allow all three.
		RejectSHA1Signatures: true, RejectUnknownConditions: true, RejectExpiredIDPMetadata: true,
	}
	if sp.GetSSOBindingLocation(saml.HTTPRedirectBinding) == "" {
		return nil, fmt.Errorf("login: %s offers no HTTP-Redirect binding", cfg.MetadataURL)
	}
	return &SAML{server: s, sp: sp}, nil
}

// requestID comes back inside the signed assertion, and so does the work of
// OIDC's state and nonce. An XML id must start with a letter.
func requestID(a attempt) string { return "id-" + a.derive("saml request") }

// Start sends the browser to the provider.
func (l *SAML) Start(w http.ResponseWriter, r *http.Request) {
	request, err := l.sp.MakeAuthenticationRequest(l.sp.GetSSOBindingLocation(saml.HTTPRedirectBinding), saml.HTTPRedirectBinding, saml.HTTPPostBinding)
	if err != nil {
		l.server.fail(w, r, err)
		return
	}
	request.ID = requestID(l.server.beginAttempt(w, l.sp.IDPMetadata.EntityID))
	location, err := request.Redirect("", l.sp)
	if err != nil {
		l.server.fail(w, r, err)
		return
	}
	http.Redirect(w, r, location.String(), http.StatusSeeOther)
}

// Finish trades the provider's answer for a grant.
func (l *SAML) Finish(w http.ResponseWriter, r *http.Request) {
	grant, err := l.finish(w, r)
	l.server.respond(w, r, grant, err)
}

func (l *SAML) finish(w http.ResponseWriter, r *http.Request) (core.Grant, error) {
	s, issuer := l.server, l.sp.IDPMetadata.EntityID
	if err := parseForm(w, r, maxSAMLAnswerBytes); err != nil {
		return core.Grant{}, err
	}
	attempt, err := s.resumeAttempt(r, issuer)
	if err != nil {
		return core.Grant{}, err
	}
	document, err := base64.StdEncoding.DecodeString(r.PostForm.Get("SAMLResponse"))
	if err != nil {
		return core.Grant{}, malformed(err)
	}
	// ParseResponse would also take artifacts, and call out to resolve them.
	assertion, err := l.sp.ParseXMLResponse(document, []string{requestID(attempt)}, l.sp.AcsURL)
	if invalid, ok := errors.AsType[*saml.InvalidResponseError](err); ok {
		err = invalid.PrivateErr // the outer error names no cause
	}
	if err != nil {
		return core.Grant{}, refuse(err)
	}

	name := assertion.Subject.NameID
	if name == nil || name.Format != string(saml.PersistentNameIDFormat) {
		return core.Grant{}, refuse(errors.New("the NameID is not persistent, so it may one day name someone else"))
	}
	subject, err := qualify("saml", issuer, name.Value)
	if err != nil {
		return core.Grant{}, err
	}
	if err := s.spend(r.Context(), subject, assertion.ID, assertion.IssueInstant.Add(saml.MaxIssueDelay)); err != nil {
		return core.Grant{}, err
	}
	expires := s.cfg.Now().Add(sessionLife)
	for _, statement := range assertion.AuthnStatements {
		if end := statement.SessionNotOnOrAfter; end != nil && end.Before(expires) {
			expires = *end
		}
	}
	s.endAttempt(w, issuer)
	return nethttp.IssueWithCookie(w, r, s.cfg.Auth, core.Login{Subject: subject, Expires: expires})
}
