package core

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/otjwt/otjwt/internal/setup"
	"github.com/otjwt/otjwt/internal/wire"
)

// Identity is the verified caller. Each request gets its own.
type Identity struct {
	Subject   string
	SessionID string
	KeyID     string
	KeyKind   KeyKind // tells a machine from a person with the same Subject

	scope     string
	loginTime int64 // Unix ms, or 0
	// What an assertion needs, which trusts no exported field.
	tokenID string
	keyKind KeyKind
	arrived int64 // Unix ms
	// What a second middleware on the route needs to recognize the request.
	verifier              *verifier
	method, target, token string
	age                   int64 // of the token on arrival, ms
	form                  wire.Form
	inURL                 bool
}

// Scopes returns the granted scopes. A nil Identity has none.
func (id *Identity) Scopes() []string {
	if id == nil {
		return nil
	}
	return strings.Fields(id.scope)
}

// HasScope reports whether scope was granted. A nil Identity has none.
func (id *Identity) HasScope(scope string) bool {
	if id == nil || scope == "" {
		return false
	}
	for granted := range strings.SplitSeq(id.scope, " ") {
		if granted == scope {
			return true
		}
	}
	return false
}

// LoginTime returns when the user last proved who they are: at the login, or at a
// confirmation. Renewals do not move it. It is zero if unknown: for a nil Identity or a
// service key, and for a session that began without Config.FreshLogin.
func (id *Identity) LoginTime() time.Time {
	if id == nil || id.loginTime == 0 {
		return time.Time{}
	}
	return time.UnixMilli(id.loginTime)
}

// Format prints the subject and the session, never the token.
func (id Identity) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "Identity(%q, session %s)", id.Subject, id.SessionID)
}

// LogValue logs the subject and the session, never the token.
func (id Identity) LogValue() slog.Value {
	return slog.GroupValue(slog.String("subject", id.Subject), slog.String("session", id.SessionID))
}

// Claims decodes the token's claims, the application's own and the standard
// ones, into a new T.
//
// A number that lands in an interface value, as in map[string]any, becomes a
// float64, which silently rounds integers above 2^53. To get it exactly, decode
// into a struct with an int64 or json.Number field, or into
// map[string]json.RawMessage.
func Claims[T any](id *Identity) (claims T, err error) {
	if id == nil {
		return claims, errors.New("otjwt: no claims: the request has no identity")
	}
	_, rest, _ := strings.Cut(id.token, ".")
	segment, _, _ := strings.Cut(rest, ".")
	raw, _ := wire.Decode(segment)
	if err := json.Unmarshal(raw, &claims); err != nil {
		return claims, fmt.Errorf("otjwt: decoding claims: %w", err)
	}
	return claims, nil
}

// WithIdentity returns a context that carries id. Adapters call it.
func WithIdentity(ctx context.Context, id *Identity) context.Context {
	return context.WithValue(ctx, setup.IdentityKey{}, id)
}

// IdentityFrom returns the caller of the request that ctx belongs to, or nil.
func IdentityFrom(ctx context.Context) *Identity {
	id, _ := ctx.Value(setup.IdentityKey{}).(*Identity)
	return id
}
