package core

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
)

// checkSigned is steps 1 to 5 for an endpoint: uncached, and in request mode
// whatever the session's.
func (c *call) checkSigned(ctx context.Context) error {
	text, _, err := c.findToken(false)
	if err != nil {
		return err
	}
	if text == "" {
		return c.missingToken()
	}
	if err := c.lookUp(ctx, text, false); err != nil {
		return err
	}
	return c.checkSignature(ctx, ModeRequest)
}

// checkMaybeExpired verifies a token that may have expired or left the ledger.
func (c *call) checkMaybeExpired(ctx context.Context) error {
	if err := c.checkSigned(ctx); err != nil {
		return err
	}
	err := c.spendProof(ctx, proofOwner{subject: c.known.subject, id: c.known.ref.Session, session: true}, c.token.Proof)
	if errors.Is(err, ErrSpent) {
		return tokenReplayed()
	}
	if err != nil {
		return err
	}
	return c.checkBody(wire.MaxMessageSize)
}

func (c *call) renew(ctx context.Context) (Response, error) {
	if err := c.checkMaybeExpired(ctx); err != nil {
		return Response{}, err
	}
	if c.now.UnixMilli()-c.known.expires > c.cfg.RenewWindow.Milliseconds() {
		return Response{}, sessionEnded().because(errors.New("the token expired longer ago than Config.RenewWindow"))
	}
	id := c.known.ref.Session
	if err := c.newRate("renewals of this session", id, c.cfg.Limits.RenewalsPerMinute, time.Minute).take(ctx); err != nil {
		return Response{}, err
	}
	session, key, err := c.liveSession(ctx, c.now, id)
	if err != nil {
		return Response{}, err
	}
	grant, err := c.newGrant(ctx, session, key, true)
	if errors.Is(err, ErrDenied) {
		if err = c.EndSession(ctx, id); err == nil {
			err = sessionEnded().because(ErrDenied)
		}
	}
	if err != nil {
		return Response{}, err
	}
	// A logout may have cleared the ledger just before the new token went in.
	// It wrote the store first, so this read sees it.
	if _, _, err := c.liveSession(ctx, c.now, id); err != nil {
		if asRefusal(err).Code == CodeSessionEnded {
			// The token is never handed out, so a failure here admits nobody.
			_ = c.ledger.Drop(ctx, id)
		}
		return Response{}, err
	}
	event := c.proved
	event.Kind = EventRenewal
	c.emit(ctx, event)
	return jsonResponse(http.StatusOK, grant), nil
}

func (c *call) logout(ctx context.Context) (Response, error) {
	err := c.checkMaybeExpired(ctx)
	if errors.Is(err, ErrFull) {
		// A thief who fills the set must not keep the owner from logging out.
		err = c.checkTime(c.token.Factor, c.cfg.Limits.MaxAge)
	}
	if err != nil {
		return Response{}, err
	}
	return emptyResponse(http.StatusNoContent), c.EndSession(ctx, c.known.ref.Session)
}
