package bridge

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/setup"
	"github.com/otjwt/otjwt/internal/wire"
)

// Gate makes the one decision of every middleware.
//
// A request goes on only if Verify lets it. One for an endpoint is never passed
// on unverified, because no framework shows what would run next: the middleware
// runs the endpoint itself. So an adapter that is wrong about a route gives a
// wrong answer, but never runs the application.
type Gate struct {
	auth   *core.Auth
	policy core.Policy
}

// NewGate panics without an Auth, so that the mistake shows at start.
func NewGate(auth *core.Auth, policy core.Policy) Gate {
	if facts := Facts(auth); len(policy.Scopes) > 0 {
		facts.ScopesInUse.Store(true)
	}
	policy.Scopes = slices.Clone(policy.Scopes)
	return Gate{auth, policy}
}

// Facts returns what auth tells its adapters. It panics like NewGate.
func Facts(auth *core.Auth) *setup.Facts {
	if auth == nil || setup.Of(auth).Logger == nil {
		panic("otjwt: the Auth is nil or empty: make it with core.New, and check the error")
	}
	return setup.Of(auth)
}

// DemandsScopes reports whether the gate also guards registration.
func (g *Gate) DemandsScopes() bool { return len(g.policy.Scopes) > 0 }

// Route is what an adapter has found out about where a request is going. The
// zero Route leads to the application.
type Route struct {
	// Endpoint is the path or pattern of the endpoint that the request fits.
	Endpoint string
	// Contested says that the request may be for a route of the application instead.
	Contested bool
	// Reserved says that registration is not for strangers: a later middleware on
	// the way demands scopes, or the application has a handler for that very path.
	Reserved bool
}

// IsRegistration reports whether the endpoint is the one that is open to strangers.
func (r Route) IsRegistration() bool { return strings.HasSuffix(r.Endpoint, wire.PathRegister) }

// Verdict is what a middleware does with a request.
type Verdict int

// The verdicts. The zero one is the safe one.
const (
	Refuse    Verdict = iota // send Decision.Refusal
	Preflight                // send 204
	Answer                   // run the endpoint's own handler, and nothing else
	Pass                     // go on, with Decision.Identity unless auth is optional
)

// Decision is a verdict with what it takes to carry it out.
type Decision struct {
	Verdict  Verdict
	Identity *core.Identity
	Refusal  *core.Error
}

// Decide may spend the request's token and read its body.
func (g *Gate) Decide(ctx context.Context, req *core.Request, route Route) Decision {
	if req.IsPreflight() {
		return Decision{Verdict: Preflight}
	}
	if g.answers(req, route) {
		return Decision{Verdict: Answer}
	}
	id, err := g.auth.Verify(ctx, req, g.policy)
	if err != nil {
		return Decision{Refusal: Refusal(err)}
	}
	return Decision{Verdict: Pass, Identity: id}
}

func (g *Gate) answers(req *core.Request, route Route) bool {
	switch {
	case route.Endpoint == "" || req.Verified != nil:
		return false
	case route.IsRegistration() && (route.Reserved || g.DemandsScopes()):
		return false
	case slices.ContainsFunc(req.Header.Values("Authorization"), isOurs):
		// Registration does not look at a token, so one that comes is for the application.
		return !route.Contested && !route.IsRegistration()
	default: // where a request may go on without a token, the application gets to see it
		return !g.policy.Optional || g.DemandsScopes() || g.policy.MaxLoginAge != 0
	}
}

func isOurs(authorization string) bool {
	_, ours := wire.CutScheme(authorization)
	return ours
}

// Refusal returns the error of Verify as what it always is.
func Refusal(err error) *core.Error {
	refusal, _ := errors.AsType[*core.Error](err)
	return refusal
}

// ChallengeHeader returns the headers that clients need whatever body a custom
// error handler writes.
func ChallengeHeader(refusal *core.Error) http.Header {
	header := refusal.Response().Header
	header.Del("Content-Type")
	return header
}
