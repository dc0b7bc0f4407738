package core

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/otjwt/otjwt/core/internal/guard"
)

// Access is the question put to Config.Authorize, and its answer. Scopes and
// Claims start, each time, as what was given to Issue or CreateServiceKey; they
// are the only fields whose changes count.
type Access struct {
	Subject   string
	SessionID string
	KeyID     string
	KeyKind   KeyKind
	Renewal   bool

	Scopes []string
	// Claims is nil or any value that marshals to a JSON object. It starts as
	// nil or a json.RawMessage. Whoever sees a token can read its claims.
	Claims any
}

// permit is what a token allows, in the form in which it is stored and signed.
type permit struct {
	scope  string
	claims json.RawMessage
}

var reservedClaims = []string{"sub", "iat", "exp", "nbf", "jti", "sid", "iss", "aud", "scope", "cfp"}

func newPermit(scopes []string, claims any) (permit, error) {
	for _, scope := range scopes {
		// RFC 6749's alphabet. A space would turn one scope into two.
		if scope == "" || strings.ContainsFunc(scope, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' }) {
			return permit{}, invalid("scope %q must be visible ASCII without spaces, quotes or backslashes", clip(scope))
		}
	}
	p := permit{scope: strings.Join(scopes, " ")}
	raw, err := json.Marshal(claims)
	var members map[string]json.RawMessage
	if err != nil || !utf8.Valid(raw) || json.Unmarshal(raw, &members) != nil {
		return permit{}, invalid("claims must marshal to a JSON object").because(err)
	}
	for name := range members {
		// encoding/json would also read "SUB" as sub.
		if slices.ContainsFunc(reservedClaims, func(reserved string) bool { return strings.EqualFold(name, reserved) }) {
			return permit{}, invalid("claim %q is set by otjwt: give yours another name", name)
		}
	}
	if len(members) > 0 {
		p.claims = raw
	}
	return p, nil
}

// authorize asks the application what a session's next token may do.
func (a *Auth) authorize(ctx context.Context, session SessionRecord, key KeyRecord, renewal bool) (permit, error) {
	if a.cfg.Authorize == nil {
		return permit{scope: key.Scope, claims: key.Claims}, nil
	}
	access := Access{
		Subject: session.Subject, SessionID: session.ID, KeyID: key.ID, KeyKind: key.Kind,
		Renewal: renewal, Scopes: strings.Fields(key.Scope),
	}
	if len(key.Claims) > 0 {
		access.Claims = slices.Clone(key.Claims)
	}
	p, err := guard.Call(ctx, a.hooks.authorize, session.Subject, func(ctx context.Context) (permit, error) {
		if err := a.cfg.Authorize(ctx, &access); err != nil {
			return permit{}, err
		}
		return newPermit(access.Scopes, access.Claims)
	})
	return p, verdict(err)
}

func (a *Auth) authorizeRegistration(ctx context.Context, account AccountRecord) error {
	if a.cfg.AuthorizeRegistration == nil {
		return nil
	}
	asked := account.clone().public()
	err := verdict(a.hooks.registration.Do(ctx, network(addrFrom(ctx)), func(ctx context.Context) error {
		return a.cfg.AuthorizeRegistration(ctx, asked)
	}))
	if errors.Is(err, ErrDenied) {
		return refuse(CodeRegistrationDenied, "the application does not accept this registration")
	}
	return err
}

// hookGates keep each hook's failures apart from the others'.
type hookGates struct{ authorize, registration, events, refusals *guard.Gate }

func newHookGates(timeout time.Duration) hookGates {
	return hookGates{
		authorize:    guard.New("Config.Authorize", timeout),
		registration: guard.New("Config.AuthorizeRegistration", timeout),
		events:       guard.New("Config.OnEvent", timeout),
		refusals:     guard.New("Config.OnEvent", timeout),
	}
}

// verdict turns a hook's answer into nil, ErrDenied or a 503.
func verdict(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, ErrDenied):
		return ErrDenied
	default: // even a refusal from inside the hook is the server's fault, not the client's
		return unavailable(err)
	}
}
