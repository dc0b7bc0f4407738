package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/otjwt/otjwt/core/internal/body"
	"github.com/otjwt/otjwt/core/internal/clientaddr"
	"github.com/otjwt/otjwt/core/internal/cookie"
	"github.com/otjwt/otjwt/core/internal/known"
	"github.com/otjwt/otjwt/core/internal/offer"
	"github.com/otjwt/otjwt/core/internal/proofs"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/internal/wire"
)

// steps says how one kind of request goes through "Verifying" in docs/protocol.md.
type steps struct {
	// route lets the cache or a box stand in for the store, and takes the session's mode
	// and Limits.BodyBytes. An endpoint reads the store and takes request mode.
	route bool
	// live does steps 6 to 8. Without them the token may have expired or left the
	// ledger, and is spent as a proof instead.
	live bool
	// unstoppable goes on if there is no room to record the proof: a thief who
	// fills it must not keep the owner from logging out.
	unstoppable bool
	coveredBody bool
}

var (
	routeSteps   = steps{route: true, live: true}
	accountSteps = steps{live: true, coveredBody: true}
	renewSteps   = steps{}
	logoutSteps  = steps{unstoppable: true}
)

// slowBody is how long a body may take before the session is checked again.
const slowBody = time.Second

// signer is the outcome of step 4: who has signed, for which origin, and with what.
type signer struct {
	*known.Token
	origin int
	factor wire.Factor
}

func (s *signer) caller() refusal.Caller { return callerOf(s.Token) }

func callerOf(t *known.Token) refusal.Caller {
	return refusal.Caller{Subject: t.Subject, SessionID: t.Ref.Session, KeyID: t.KeyID}
}

// verify is steps 2 to 10, for every kind of request.
func (v *verifier) verify(ctx context.Context, in *arrival, offered *offer.Offer, with steps, policy *Policy) (signer, error) {
	token, err := wire.ParseToken(offered.Text)
	if err != nil {
		return signer{}, refusal.New(CodeInvalidToken, err.Error())
	}
	t, from, err := v.lookUp(ctx, in.now, token.Unsigned, with.route)
	if err != nil {
		return signer{}, err
	}
	mode, bodyLimit := ModeRequest, wire.MaxMessageSize
	if with.route {
		if bodyLimit = v.limits.BodyBytes; !offered.InURL {
			mode = t.Mode
		}
	}
	by, err := v.checkSignature(ctx, in.now, t, &token.Proof, offered.Target, mode)
	if err != nil {
		return signer{}, err
	}
	refuse := func(err error) (signer, error) { return signer{}, refusal.Blame(err, by.caller()) }
	if err := v.checkCookie(in.Header, &by); err != nil {
		return refuse(err)
	}
	// Spending comes before the clocks, so that a token that is refused as too early
	// cannot be used later.
	if with.live {
		err = v.spendLive(ctx, in.now, &by, mode, from)
	} else {
		err = v.spendExpirable(ctx, in.now, &by, &token.Proof, with.unstoppable)
	}
	if err != nil {
		return refuse(err)
	}
	if err := v.checkTime(in.now, &by.factor, cmp.Or(policy.MaxAge, v.limits.MaxAge)); err != nil {
		return refuse(err)
	}
	if err := checkForm(by.factor.Form, policy); err != nil {
		return refuse(err)
	}
	waited, err := v.checkBody(in, &by, bodyLimit)
	if err == nil && with.live && waited >= slowBody {
		err = v.checkStillLive(ctx, in.now, by.Token)
	}
	if err != nil {
		return refuse(err)
	}
	return by, nil
}

// checkSignature is step 4.
func (v *verifier) checkSignature(ctx context.Context, now time.Time, t *known.Token, proof *wire.Proof, target wire.Target, mode Mode) (by signer, err error) {
	switch {
	case (proof.Form != wire.FormNone) != (mode == ModeRequest):
		err = refusal.New(CodeInvalidToken, "this route takes a token signed in "+string(mode)+" mode; the token of a grant is never sent as it is")
	case mode == ModeRequest:
		by = signer{Token: t, factor: proof.Factor}
		by.origin, err = t.MatchRequest(proof, target)
	default:
		by, err = v.findCounter(ctx, now, t, proof, mode)
	}
	if err == nil && t.Foreign {
		err = refusal.New(CodeInvalidToken, "the token has another issuer or audience")
	}
	return by, err
}

// findCounter is step 4 in totp and hotp mode, where the moving factor does not
// travel and has to be searched for.
func (v *verifier) findCounter(ctx context.Context, now time.Time, t *known.Token, proof *wire.Proof, mode Mode) (signer, error) {
	for origin, name := range v.origins {
		if mode == ModeTOTP {
			if t.MatchTOTP(origin, proof, now) {
				return signer{Token: t, origin: origin}, nil
			}
			continue
		}
		stream := known.HOTPStream(name)
		highest, err := v.ledger.Highest(ctx, now, TokenRef(t.Ref), stream)
		if err != nil && !errors.Is(err, ErrNotLive) {
			return signer{}, err
		}
		if counter, ok := t.MatchHOTP(origin, proof, highest); ok {
			return signer{t, origin, wire.Factor{Stream: stream, Counter: counter}}, nil
		}
	}
	// Eight digits can be guessed, so a guess that cannot be counted gets no answer.
	if err := v.ledger.Strike(context.WithoutCancel(ctx), now, TokenRef(t.Ref), v.limits.WrongSignatures); err != nil {
		return signer{}, err
	}
	return signer{}, refusal.New(CodeInvalidToken, "the signature does not match: the key or origin differs, or the clock or counter is out of step")
}

// checkCookie is step 5.
func (v *verifier) checkCookie(header Header, by *signer) error {
	if by.Cookie == "" || cookie.Matches(header, v.origins[by.origin], by.Cookie) {
		return nil
	}
	return refusal.SessionEnded(errors.New("the session's cookie is missing or different"))
}

// spendLive is steps 6 to 8. A token that passes them is remembered.
func (v *verifier) spendLive(ctx context.Context, now time.Time, by *signer, mode Mode, from provenance) (err error) {
	ref, ms, handled := TokenRef(by.Ref), now.UnixMilli(), false
	if mode == ModeTOTP { // it has no counter
		_, err = v.ledger.Highest(ctx, now, ref, 0)
	} else if handled, err = by.Live.SpendRecent(ms, by.factor.Stream, by.factor.Counter); !handled {
		err = v.ledger.Spend(ctx, now, ref, by.factor.Stream, by.factor.Counter)
	}
	switch {
	case err == nil && ms < by.Expires:
	case errors.Is(err, ErrSpent):
		return tokenReplayed()
	case errors.Is(err, ErrNotLive) && from != fromSource:
		return v.whyNotLive(ctx, now, by.Token)
	case err == nil || errors.Is(err, ErrNotLive):
		return tokenExpired()
	default:
		return err
	}
	if from != fromCache {
		if v.finder != nil {
			by.Live = v.finder.liveToken(now, ref)
		}
		v.cache.Remember(by.Token, ms)
	}
	return nil
}

// whyNotLive makes the answer after a logout the same on every server, whether
// or not it remembers the token.
func (v *verifier) whyNotLive(ctx context.Context, now time.Time, t *known.Token) error {
	v.cache.Forget(t)
	if v.source == nil {
		return tokenExpired()
	}
	return cmp.Or(v.source.checkSession(ctx, now, t.Ref.Session), tokenExpired())
}

// checkStillLive keeps a body that is held back from carrying a request past a logout.
func (v *verifier) checkStillLive(ctx context.Context, now time.Time, t *known.Token) error {
	if live, err := v.isLive(ctx, now, TokenRef(t.Ref)); live || err != nil {
		return err
	}
	return v.whyNotLive(ctx, now, t)
}

// spendExpirable stands in for steps 6 to 8.
func (v *verifier) spendExpirable(ctx context.Context, now time.Time, by *signer, proof *wire.Proof, unstoppable bool) error {
	// A logout that is on time ends the session, and must not wait in the session's queue.
	if !unstoppable || v.checkTime(now, &by.factor, v.limits.MaxAge) != nil {
		if err := v.barFromRoutes(ctx, now, by); err != nil {
			return err
		}
	}
	err := v.spendProof(ctx, now, proofs.Owner{Subject: by.Subject, ID: by.Ref.Session, Session: true}, proof)
	if errors.Is(err, ErrSpent) {
		return tokenReplayed()
	}
	if unstoppable && errors.Is(err, ErrFull) {
		return nil
	}
	return err
}

// barFromRoutes spends the counter of an endpoint's token. Routes look at nothing else,
// and another spelling of the endpoint's path may lead to one. A counter that is spent
// already is no refusal: a middleware may have verified this very request.
func (v *verifier) barFromRoutes(ctx context.Context, now time.Time, by *signer) error {
	err := v.ledger.Spend(ctx, now, TokenRef(by.Ref), by.factor.Stream, by.factor.Counter)
	if errors.Is(err, ErrSpent) || errors.Is(err, ErrNotLive) {
		return nil
	}
	return err
}

// spendProof gives an early proof that found no room the answer that corrects its
// client's clock.
func (v *verifier) spendProof(ctx context.Context, now time.Time, owner proofs.Owner, proof *wire.Proof) error {
	err := v.proofs.Spend(ctx, now, owner, proof)
	if errors.Is(err, proofs.ErrEarlyUnrecorded) {
		return clockSkew(now.UnixMilli() - proof.Time).Because(err)
	}
	return err
}

func tokenExpired() error { return refusal.New(CodeTokenExpired, "the token has expired; renew it") }

func tokenReplayed() error { return refusal.New(CodeTokenReplayed, "the token has been used before") }

// checkTime is step 9.
func (v *verifier) checkTime(now time.Time, factor *wire.Factor, maxAge time.Duration) error {
	age := now.UnixMilli() - factor.Time
	if factor.Form != wire.FormNone && (age > maxAge.Milliseconds() || -age > v.limits.MaxAhead.Milliseconds()) {
		return clockSkew(age)
	}
	return nil
}

func clockSkew(age int64) *refusal.Error {
	if age < 0 {
		return refusal.New(CodeClockSkew, fmt.Sprintf("the token's time is %d ms ahead of the server's clock", -age))
	}
	return refusal.New(CodeClockSkew, fmt.Sprintf("the token's time is %d ms behind the server's clock", age))
}

func checkForm(form wire.Form, policy *Policy) error {
	if policy.RequireCoveredBody && form != wire.FormEmpty && form != wire.FormCovered {
		return refusal.New(CodeBodyMismatch, "this route takes only tokens that cover the body")
	}
	return nil
}

// checkBody is step 10.
func (v *verifier) checkBody(in *arrival, by *signer, limit int) (waited time.Duration, err error) {
	switch by.factor.Form {
	case wire.FormEmpty:
		if waited, err = v.readBody(in, by.Subject, 0); err != nil && refusal.Has(err, CodeBodyTooLarge) {
			err = refusal.New(CodeBodyMismatch, "the token was signed for an empty body")
		}
	case wire.FormCovered:
		if waited, err = v.readBody(in, by.Subject, limit); err == nil {
			err = by.MatchBody(by.origin, &by.factor, in.Buffered)
		}
	}
	return waited, err
}

// readBody leaves the whole body in in.Buffered.
func (v *verifier) readBody(in *arrival, subject string, limit int) (waited time.Duration, err error) {
	src := body.Source{Body: in.Body, Buffered: in.Buffered, ContentLength: in.ContentLength, Interrupt: in.Interrupt, Subject: subject}
	content, waited, err := v.bodies.Read(&src, limit, func() string { return clientaddr.Network(v.clientOf(&in.Request)) })
	if err == nil {
		in.Body, in.Buffered = nil, content
	}
	return waited, err
}

// checkRights is steps 11 and 12.
func checkRights(now time.Time, id *Identity, policy *Policy) error {
	for _, scope := range policy.Scopes {
		if !id.HasScope(scope) {
			return refusal.New(CodeInsufficientScope, fmt.Sprintf("this route needs the scope %q", scope))
		}
	}
	if policy.MaxLoginAge == 0 || id.loginTime != 0 && policy.MaxLoginAge > 0 && now.Sub(id.LoginTime()) <= policy.MaxLoginAge {
		return nil
	}
	tooOld := refusal.New(CodeLoginTooOld, fmt.Sprintf("this route needs a login or confirmation within the last %v", policy.MaxLoginAge))
	if id.loginTime == 0 {
		tooOld.Cause = errors.New("the token has no login time; if that is so for every token, the issuer lacks Config.FreshLogin")
	}
	return tooOld
}
