package core

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/otjwt/otjwt/core/internal/assertion"
	"github.com/otjwt/otjwt/core/internal/keyring"
	"github.com/otjwt/otjwt/internal/wire"
)

// Recipient is a service that is told who the caller is.
type Recipient struct {
	// Audience becomes aud, which the service must check: 1 to 255 bytes of text.
	Audience string
	// OnlyScopes, unless nil, leaves out the caller's other scopes. It never adds one.
	OnlyScopes []string
}

// Assert returns an assertion for one service: an ES256 JWT that names id's subject,
// session, scopes and claims, and that stock libraries verify with [Auth.JWKS]. It has 30
// to 60 seconds to live. Package nethttp/forward adds it to outgoing calls.
//
// It is a bearer token: send it only inside your own network, and never to the client.
// It opens no session, writes nothing, and is never accepted as a one-time token.
//
// id must have been verified by this Auth. If that was over a second ago, its token must
// still be live, or the error is an [*Error] such as a request would get.
func (a *Auth) Assert(ctx context.Context, id *Identity, to Recipient) (string, error) {
	if a.sessions == nil {
		return "", errOnlyVerifies
	}
	if err := wire.CheckAudience(to.Audience); err != nil {
		return "", fmt.Errorf("otjwt: %w", err)
	}
	v := a.verifier
	now := v.now()
	if err := v.checkIdentity(ctx, now, id); err != nil {
		return "", errorInHandler(err, now)
	}
	what := assertion.Statement{TokenID: id.tokenID, Audience: to.Audience, Scope: id.scope, KeyKind: id.keyKind}
	if to.OnlyScopes != nil {
		what.Scope = strings.Join(slices.DeleteFunc(id.Scopes(), func(scope string) bool { return !slices.Contains(to.OnlyScopes, scope) }), " ")
	}
	return a.assertions.Assert(now, what, func() (keyring.Token, error) { return v.tokenOf(id) })
}

// JWKS returns the public keys that verify assertions, as JSON: one for each of
// Config.Secrets, so that a key is known before it signs and after it has stopped.
func (a *Auth) JWKS() ([]byte, error) {
	return ask(a, func() ([]byte, error) { return a.assertions.JWKS(), nil })
}
