package login

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/crewjam/saml"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

const maxSAMLAnswerBytes = 256 << 10

// SAMLConfig is this application's registration at an identity provider.
type SAMLConfig struct {
	// MetadataURL is the provider's. It is read at the start, and again as
	// logins find the copy old or a signature unknown.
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
	server   *Server
	entityID string
	callback url.URL
	metadata *samlMetadata
}

// SAML fetches the provider's metadata.
func (s *Server) SAML(ctx context.Context, cfg SAMLConfig) (*SAML, error) {
	metadataURL, err1 := url.Parse(cfg.MetadataURL)
	callbackURL, err2 := url.Parse(cfg.CallbackURL)
	if err1 != nil || err2 != nil || !callbackURL.IsAbs() || cfg.EntityID == "" {
		return nil, errors.New("login: SAMLConfig needs an EntityID and two absolute URLs")
	}
	metadata, err := s.loadMetadata(ctx, *metadataURL)
	if err != nil {
		return nil, fmt.Errorf("login: reading %s: %w", cfg.MetadataURL, err)
	}
	return &SAML{server: s, entityID: cfg.EntityID, callback: *callbackURL, metadata: metadata}, nil
}

func (l *SAML) serviceProvider(idp *saml.EntityDescriptor) *saml.ServiceProvider {
	return &saml.ServiceProvider{
		EntityID: l.entityID, AcsURL: l.callback, IDPMetadata: idp,
		AuthnNameIDFormat: saml.PersistentNameIDFormat,
		// The library's defaults allow all three.
		RejectSHA1Signatures: true, RejectUnknownConditions: true, RejectExpiredIDPMetadata: true,
	}
}

// requestID comes back inside the signed assertion, and so does the work of
// OIDC's state and nonce. An XML id must start with a letter.
func requestID(a attempt) string { return "id-" + a.derive("saml request") }

// Start sends the browser to the provider.
func (l *SAML) Start(w http.ResponseWriter, r *http.Request) {
	idp, err := l.metadata.current(r.Context())
	if err != nil {
		l.server.fail(w, r, err)
		return
	}
	sp := l.serviceProvider(idp)
	request, err := sp.MakeAuthenticationRequest(sp.GetSSOBindingLocation(saml.HTTPRedirectBinding), saml.HTTPRedirectBinding, saml.HTTPPostBinding)
	if err != nil {
		l.server.fail(w, r, err)
		return
	}
	request.ID = requestID(l.server.beginAttempt(w, idp.EntityID))
	location, err := request.Redirect("", sp)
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
	s, issuer := l.server, l.metadata.entityID()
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
	assertion, err := l.verify(r.Context(), document, requestID(attempt))
	if err != nil {
		return core.Grant{}, err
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
		// A blank attribute is read as the zero time, which Issue takes for no limit.
		if end := statement.SessionNotOnOrAfter; end != nil && !end.IsZero() && end.Before(expires) {
			expires = *end
		}
	}
	s.endAttempt(w, issuer)
	return nethttp.IssueWithCookie(w, r, s.cfg.Auth, core.Login{Subject: subject, Time: s.loginTime(authnInstant(assertion)), Expires: expires})
}

// authnInstant is the earliest of an assertion's, since any of them may stand for the password.
func authnInstant(assertion *saml.Assertion) time.Time {
	if len(assertion.AuthnStatements) == 0 {
		return unknownTime
	}
	return slices.MinFunc(assertion.AuthnStatements, func(a, b saml.AuthnStatement) int {
		return a.AuthnInstant.Compare(b.AuthnInstant)
	}).AuthnInstant
}

// verify returns the assertion in document, if it answers the given request.
func (l *SAML) verify(ctx context.Context, document []byte, request string) (*saml.Assertion, error) {
	parse := func(idp *saml.EntityDescriptor) (*saml.Assertion, error) {
		// ParseResponse would also take artifacts, and call out to resolve them.
		return l.serviceProvider(idp).ParseXMLResponse(document, []string{request}, l.callback)
	}
	idp, err := l.metadata.current(ctx)
	if err != nil {
		return nil, err
	}
	assertion, err := parse(idp)
	// The provider may have changed its certificate without announcing the new one.
	if errors.Is(err, saml.ErrInvalidSignature) {
		if latest, fetchErr := l.metadata.latest(ctx); fetchErr == nil && latest != idp {
			assertion, err = parse(latest)
		}
	}
	if invalid, ok := errors.AsType[*saml.InvalidResponseError](err); ok {
		err = invalid.PrivateErr // the outer error names no cause
	}
	if err != nil {
		return nil, refuse(err)
	}
	return assertion, nil
}
