package login

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/otjwt/otjwt/core"
)

const maxAccessTokenBytes = 16 << 10

// OAuth trades a JWT access token (RFC 9068), once, for a session that has the
// token's scopes and ends when the token does.
type OAuth struct {
	server   *Server
	cfg      *OAuthConfig
	verifier *oidc.IDTokenVerifier
}

// OAuth is [Server.OAuthWith] with the defaults.
func (s *Server) OAuth(ctx context.Context, issuer, audience string) (*OAuth, error) {
	return s.OAuthWith(ctx, OAuthConfig{Issuer: issuer, Audience: audience})
}

// OAuthWith discovers the issuer's keys.
func (s *Server) OAuthWith(ctx context.Context, cfg OAuthConfig) (*OAuth, error) {
	if cfg.Issuer == "" || cfg.Audience == "" {
		return nil, errors.New("login: OAuth needs an issuer and an audience")
	}
	for _, algorithm := range cfg.Algorithms {
		if !slices.Contains(publicKeyAlgorithms, algorithm) {
			return nil, fmt.Errorf("login: the OAuth algorithm %q is not one of %s", algorithm, strings.Join(publicKeyAlgorithms, ", "))
		}
	}
	if cfg.IsMachine == nil {
		cfg.IsMachine = func(token AccessToken) bool { return token.Subject == token.ClientID }
	}
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, s.outbound), cfg.Issuer)
	if err != nil {
		return nil, fmt.Errorf("login: discovering %s: %w", cfg.Issuer, err)
	}
	// Despite its name, the verifier checks what any JWT needs: signature,
	// issuer, audience and expiry.
	verifier := provider.Verifier(&oidc.Config{ClientID: cfg.Audience, SupportedSigningAlgs: slices.Clone(cfg.Algorithms), Now: s.cfg.Now})
	return &OAuth{server: s, cfg: &cfg, verifier: verifier}, nil
}

// ServeHTTP takes the access token from the Authorization header.
func (o *OAuth) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	grant, err := o.trade(r.Context(), r.Header.Get("Authorization"))
	o.server.respond(w, r, grant, err)
}

func (o *OAuth) trade(ctx context.Context, authorization string) (core.Grant, error) {
	scheme, raw, _ := strings.Cut(authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") || len(raw) > maxAccessTokenBytes {
		return core.Grant{}, malformed(errors.New("the bearer token is missing or too long"))
	}
	token, err := o.verifier.Verify(ctx, raw)
	if err != nil {
		return core.Grant{}, refuse(err)
	}
	if !isAccessToken(raw) {
		return core.Grant{}, refuse(errors.New("the token's typ is not at+jwt"))
	}
	var claims struct {
		ID           string          `json:"jti"`
		ClientID     string          `json:"client_id"`
		Scope        string          `json:"scope"`
		Confirmation json.RawMessage `json:"cnf"`
	}
	var payload json.RawMessage
	if err := errors.Join(token.Claims(&claims), token.Claims(&payload)); err != nil {
		return core.Grant{}, refuse(err)
	}
	if name := missingClaim(token, claims.ClientID, claims.ID); name != "" {
		return core.Grant{}, refuse(fmt.Errorf("the token lacks %s, which RFC 9068 requires", name))
	}
	// Taking a DPoP or mTLS token without its proof would make a stolen one useful.
	if claims.Confirmation != nil {
		return core.Grant{}, refuse(errors.New("the token is bound to a key"))
	}

	// A client that acts for itself must not become the user of the same name.
	kind, id, at := "oidc", token.Subject, o.server.authTime(token)
	if o.cfg.IsMachine(AccessToken{Subject: token.Subject, ClientID: claims.ClientID, Claims: payload}) {
		kind, id, at = "client", claims.ClientID, unknownTime
	}
	subject, err := qualify(kind, o.cfg.Issuer, id)
	if err != nil {
		return core.Grant{}, err
	}
	// The record must not depend on IsMachine, or servers whose rules differ,
	// as they do while one is rolled out, would each take the token once.
	owner := "oidc"
	if token.Subject == claims.ClientID {
		owner = "client"
	}
	if owner, err = qualify(owner, o.cfg.Issuer, token.Subject); err != nil {
		return core.Grant{}, err
	}
	if err := o.server.spend(ctx, owner, claims.ID, token.Expiry); err != nil {
		return core.Grant{}, err
	}
	return o.server.cfg.Auth.Issue(ctx, core.Login{
		Subject: subject,
		Scopes:  strings.Fields(claims.Scope),
		// By this, Authorize and handlers tell a client from the user in person.
		Claims:  map[string]string{"client_id": claims.ClientID},
		Time:    at,
		Expires: token.Expiry,
	})
}

// missingClaim names a required claim that the token lacks. The verifier has
// seen to iss, aud and exp.
func missingClaim(token *oidc.IDToken, clientID, id string) string {
	switch {
	case strings.TrimSpace(token.Subject) == "":
		return "sub"
	case strings.TrimSpace(clientID) == "":
		return "client_id"
	case token.IssuedAt.IsZero():
		return "iat"
	case id == "":
		return "jti"
	}
	return ""
}

// isAccessToken reads a verified token's header. The provider signs ID tokens
// with the same keys, and only typ tells the two apart for certain.
func isAccessToken(raw string) bool {
	encoded, _, _ := strings.Cut(raw, ".")
	text, err := base64.RawURLEncoding.DecodeString(encoded)
	var header struct {
		Type string `json:"typ"`
	}
	return err == nil && json.Unmarshal(text, &header) == nil &&
		strings.TrimPrefix(strings.ToLower(header.Type), "application/") == "at+jwt"
}
