package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
)

// Verify checks a request's token and spends it. Its error is always an
// [*Error]. Identity and error are both nil for a request that policy.Optional
// lets through.
//
// If req.Verified or ctx carries the identity that this Auth gave to this same
// request, the token is not spent again and only policy is checked.
func (a *Auth) Verify(ctx context.Context, req *Request, policy Policy) (*Identity, error) {
	c := a.newCall(req)
	id, err := c.verify(ctx, &policy)
	req.Body, req.Buffered = c.req.Body, c.req.Buffered
	if err != nil {
		return nil, c.report(ctx, c.explainEndpoint(err))
	}
	return id, nil
}

// verify follows the steps of "Verifying" in docs/protocol.md.
func (c *call) verify(ctx context.Context, policy *Policy) (*Identity, error) {
	earlier := c.earlierIdentity(ctx)
	text, inURL, err := c.findToken(policy.AllowURLToken || earlier != nil && earlier.inURL)
	switch {
	case err != nil:
		return nil, err
	case earlier != nil && (sameSecret(earlier.token, text) || text == "" && earlier == c.req.Verified):
		c.prove(earlier.Subject, earlier.SessionID, earlier.KeyID)
		return earlier, c.checkAgain(earlier, policy)
	case text == "" && policy.Optional && len(policy.Scopes) == 0:
		return nil, nil
	case text == "":
		return nil, c.missingToken()
	}

	if err := c.lookUp(ctx, text, true); err != nil {
		return nil, err
	}
	mode := c.known.mode
	if inURL {
		mode = ModeRequest
	}
	if err := c.checkSignature(ctx, mode); err != nil {
		return nil, err
	}
	if err := c.admit(ctx, mode, policy, c.cfg.Limits.BodyBytes); err != nil {
		return nil, err
	}
	id := c.identity(text, inURL)
	return id, checkScopes(id, policy.Scopes)
}

// earlierIdentity returns what an earlier middleware found for this request. A
// context alone does not vouch for that: it is handed on to other requests.
func (c *call) earlierIdentity(ctx context.Context) *Identity {
	if id := c.req.Verified; id != nil && id.auth == c.Auth {
		return id
	}
	if id := IdentityFrom(ctx); id != nil && id.auth == c.Auth && id.method == c.req.Method && id.target == c.req.Target {
		return id
	}
	return nil
}

// admit is steps 6 to 10. Spending comes before the clocks, so that a token
// refused as too early cannot be used later.
func (c *call) admit(ctx context.Context, mode Mode, policy *Policy, bodyLimit int) error {
	if err := c.spend(ctx, mode); err != nil {
		return err
	}
	if err := c.checkTime(c.token.Factor, cmp.Or(policy.MaxAge, c.cfg.Limits.MaxAge)); err != nil {
		return err
	}
	if err := checkForm(c.token.Form, policy); err != nil {
		return err
	}
	if err := c.checkBody(bodyLimit); err != nil || c.waited < slowBody {
		return err
	}
	// A body that is held back must not carry a request past a logout.
	_, err := c.ledger.Highest(ctx, c.now, c.known.ref, 0)
	if errors.Is(err, ErrNotLive) {
		c.remembered = true // so that the store is asked why
		return c.notLive(ctx)
	}
	return err
}

// checkAgain applies a second middleware's policy to a verified request.
func (c *call) checkAgain(id *Identity, policy *Policy) error {
	if policy.MaxAge != 0 && id.form != wire.FormNone && id.age > policy.MaxAge.Milliseconds() {
		return clockSkew(id.age)
	}
	return cmp.Or(checkForm(id.form, policy), checkScopes(id, policy.Scopes))
}

// lookUp is steps 2 and 3.
func (c *call) lookUp(ctx context.Context, text string, useCache bool) (err error) {
	if c.token, err = wire.ParseToken(text); err != nil {
		return refuse(CodeInvalidToken, err.Error())
	}
	if useCache {
		if c.known, c.remembered = c.cache.Get(c.token.Unsigned, c.now.UnixMilli()); c.remembered {
			return nil
		}
	}
	c.known, err = c.learn(ctx, c.now, c.token.Unsigned)
	return err
}

// checkSignature is steps 4 and 5.
func (c *call) checkSignature(ctx context.Context, mode Mode) error {
	var err error
	switch {
	case (c.token.Form != wire.FormNone) != (mode == ModeRequest):
		err = refuse(CodeInvalidToken, "this route takes a token signed in "+string(mode)+" mode; the token of a grant is never sent as it is")
	case mode == ModeRequest:
		err = c.matchRequest()
	default:
		err = c.matchCounter(ctx, mode)
	}
	if err != nil {
		return err
	}
	if c.known.foreign {
		return refuse(CodeInvalidToken, "the token has another issuer or audience")
	}
	c.prove(c.known.subject, c.known.ref.Session, c.known.keyID)
	return c.checkCookie()
}

func (c *call) prove(subject, sessionID, keyID string) {
	c.proved = Event{Subject: subject, SessionID: sessionID, KeyID: keyID}
}

func (c *call) matchRequest() error {
	// "/a#b" is signed like "/a%23b", but some routers would serve "/a".
	if strings.Contains(c.target.Path, "#") {
		return refuse(CodeInvalidToken, "the path has an unescaped #")
	}
	if c.signedFor(c.target) {
		return nil
	}
	return refuse(CodeInvalidToken, "the signature does not match: the key, origin, method, path or query differs from what was signed").
		because(c.explainMismatch())
}

func (c *call) signedFor(target wire.Target) bool {
	for c.origin = range c.known.signers {
		if c.token.Matches(c.known.signers[c.origin].Sign(c.token.Factor, target)) {
			return true
		}
	}
	return false
}

// spend is steps 6 to 8.
func (c *call) spend(ctx context.Context, mode Mode) (err error) {
	if mode == ModeTOTP { // it has no counter
		_, err = c.ledger.Highest(ctx, c.now, c.known.ref, 0)
	} else {
		err = c.spendCounter(ctx)
	}
	switch {
	case err == nil:
	case errors.Is(err, ErrSpent):
		return tokenReplayed()
	case errors.Is(err, ErrNotLive):
		return c.notLive(ctx)
	default:
		return err
	}
	if c.now.UnixMilli() >= c.known.expires {
		return tokenExpired()
	}
	if !c.remembered {
		c.remember(c.now, c.known)
	}
	return nil
}

func (c *call) spendCounter(ctx context.Context) error {
	if handled, err := c.known.live.spendRecent(c.now.UnixMilli(), c.token.Stream, c.token.Counter); handled {
		return err
	}
	return c.ledger.Spend(ctx, c.now, c.known.ref, c.token.Stream, c.token.Counter)
}

// notLive makes the answer after a logout the same on every server, whether
// or not it remembers the token.
func (c *call) notLive(ctx context.Context) error {
	if c.remembered {
		c.cache.Delete(c.known.unsigned)
		if _, _, err := c.liveSession(ctx, c.now, c.known.ref.Session); err != nil {
			return err
		}
	}
	return tokenExpired()
}

func tokenExpired() *Error { return refuse(CodeTokenExpired, "the token has expired; renew it") }

func tokenReplayed() *Error { return refuse(CodeTokenReplayed, "the token has been used before") }

// checkTime is step 9.
func (c *call) checkTime(factor wire.Factor, maxAge time.Duration) error {
	age := c.now.UnixMilli() - factor.Time
	if factor.Form != wire.FormNone && (age > maxAge.Milliseconds() || -age > c.cfg.Limits.MaxAhead.Milliseconds()) {
		return clockSkew(age)
	}
	return nil
}

func clockSkew(age int64) *Error {
	if age < 0 {
		return refuse(CodeClockSkew, fmt.Sprintf("the token's time is %d ms ahead of the server's clock", -age))
	}
	return refuse(CodeClockSkew, fmt.Sprintf("the token's time is %d ms behind the server's clock", age))
}

func checkForm(form wire.Form, policy *Policy) error {
	if policy.RequireCoveredBody && form != wire.FormEmpty && form != wire.FormCovered {
		return refuse(CodeBodyMismatch, "this route takes only tokens that cover the body")
	}
	return nil
}

// checkScopes is step 11.
func checkScopes(id *Identity, required []string) error {
	for _, scope := range required {
		if !id.HasScope(scope) {
			return refuse(CodeInsufficientScope, fmt.Sprintf("this route needs the scope %q", scope))
		}
	}
	return nil
}
