package login

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/otjwt/otjwt/core"
)

const maxAccessTokenBytes = 16 << 10

// OAuth trades a JWT access token (RFC 9068), once, for a session that has the
// token's scopes and ends when the token does.
type OAuth struct {
	server   *Server
	issuer   string
	verifier *oidc.IDTokenVerifier
}

// OAuth discovers the issuer's keys. audience is this API's name there.
func (s *Server) OAuth(ctx context.Context, issuer, audience string) (*OAuth, error) {
	if issuer == "" || audience == "" {
		return nil, errors.New("login: OAuth needs an issuer and an audience")
	}
	provider, err := oidc.NewProvider(oidc.ClientContext(ctx, s.outbound), issuer)
	if err != nil {
		return nil, fmt.Errorf("login: discovering %s: %w", issuer, err)
	}
	// Despite its name, the verifier checks what any JWT needs: signature,
	// issuer, audience and expiry.
	return &OAuth{server: s, issuer: issuer, verifier: provider.Verifier(&oidc.Config{ClientID: audience, Now: s.cfg.Now})}, nil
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
	if err := token.Claims(&claims); err != nil {
		return core.Grant{}, refuse(err)
	}
	// Taking a DPoP or mTLS token without its proof would make a stolen one useful.
	if claims.Confirmation != nil {
		return core.Grant{}, refuse(errors.New("the token is bound to a key"))
	}

	// A client that acts for itself must not become the user of the same name.
	kind := "oidc"
	if token.Subject == claims.ClientID {
		kind = "client"
	}
	subject, err := qualify(kind, o.issuer, token.Subject)
	if err != nil {
		return core.Grant{}, err
	}
	if err := o.server.spend(ctx, subject, claims.ID, token.Expiry); err != nil {
		return core.Grant{}, err
	}
	return o.server.cfg.Auth.Issue(ctx, core.Login{
		Subject: subject,
		Scopes:  strings.Fields(claims.Scope),
		// By this, Authorize and handlers tell a client from the user in person.
		Claims:  map[string]string{"client_id": claims.ClientID},
		Expires: token.Expiry,
	})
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
