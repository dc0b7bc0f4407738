package core

import (
	"context"
	"time"

	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/keyring"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/internal/share"
)

// leasePeriod is how often a watch reads the store while the ledger shows no change.
const leasePeriod = time.Minute

// sessionWatch follows a session beyond the life of the token that opened a stream.
//
// Whatever ends a session or changes its rights empties its ledger entry. So the watch
// keeps a lease there, a token that nobody holds, and mostly asks only whether that is
// still live. Each lease goes in before the last one is seen to be live, the first before
// the request's own token is. An unbroken chain thus shows that nothing has happened.
type sessionWatch struct {
	sessions *sessions
	token    keyring.Token
	lease    TokenRef
	leaseDue time.Time
	ends     time.Time // the session lasts at least until then, unless it is ended
}

func (s *sessions) watchSession(token keyring.Token) look {
	w := &sessionWatch{sessions: s, token: token, lease: TokenRef{Session: token.SessionID, Token: token.ID}, ends: time.Unix(token.Expires, 0)}
	if w.leaseDue = s.now().Add(leasePeriod); w.ends.Before(w.leaseDue) {
		w.leaseDue = w.ends
	}
	return w.look
}

func (w *sessionWatch) look(ctx context.Context, now time.Time) error {
	s := w.sessions
	if now.Before(w.leaseDue) && now.Before(w.ends) {
		if live, err := s.verifier.isLive(ctx, now, w.lease); live || err != nil {
			return err
		}
	}
	next := TokenRef{Session: w.lease.Session, Token: ids.New()}
	if err := s.ledger.Admit(share.WithSubject(ctx, w.token.Subject), now, next, leasePeriod+ledgerGrace); err != nil {
		return err
	}
	unbroken, err := s.verifier.isLive(ctx, now, w.lease)
	if err != nil {
		return err
	}
	session, _, err := s.liveSession(ctx, now, next.Session)
	switch {
	case err == nil:
		// A broken chain may only be a lost ledger. But nothing except two servers' clocks could
		// show that a change of rights is older than the token, so any change counts then.
		made := time.Unix(w.token.IssuedAt, 0)
		if changed := session.RightsChanged; changed.After(made.Add(clockSlack)) || !unbroken && !changed.IsZero() {
			return refusal.New(CodeTokenExpired, "the session's rights have changed; connect again")
		}
		w.ends = session.Expires
	case refusal.Has(err, CodeSessionEnded) || !unbroken || !now.Before(w.ends):
		return err
	default: // the store is down, but the ledger vouches for the session
	}
	w.lease, w.leaseDue = next, now.Add(leasePeriod)
	return nil
}
