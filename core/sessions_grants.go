package core

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core/internal/box"
	"github.com/otjwt/otjwt/core/internal/guard"
	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/keyring"
	"github.com/otjwt/otjwt/core/internal/permit"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/internal/share"
	"github.com/otjwt/otjwt/internal/wire"
)

// ledgerGrace keeps an expired token in the ledger, so that a second copy of
// its last requests is still called a replay.
const ledgerGrace = time.Minute

// grantTries bounds how often a grant is made again because its rights changed meanwhile.
const grantTries = 3

// occasion is why a grant is made.
type occasion struct {
	renewal bool
	// loginTime is in Unix ms, or 0. It passes from token to token and is not stored: so a
	// thief with an older token of the session gains nothing when its owner confirms.
	loginTime int64
	from      *Request // nil unless a client asks
}

// loginTime checks when the application says that its user proved who they are.
func (s *sessions) loginTime(at time.Time) (int64, error) {
	now := s.now()
	if at.Sub(now) > time.Minute { // a provider's clock may be a little ahead
		return 0, refusal.Invalid("the time of the login is more than a minute in the future")
	}
	if at.Before(time.Unix(0, 0)) { // far enough back, UnixMilli wraps around
		return 0, nil
	}
	return min(at.UnixMilli(), now.UnixMilli()), nil
}

func (s *sessions) takeRenewal(ctx context.Context, id string) error {
	return s.rates.New("renewals of this session", id, s.limits.RenewalsPerMinute, time.Minute).Take(ctx)
}

// regrant makes another grant for a stored session.
func (s *sessions) regrant(ctx context.Context, id string, why occasion) (Grant, error) {
	for range grantTries {
		session, key, err := s.liveSession(ctx, s.now(), id)
		if err != nil {
			return Grant{}, err
		}
		grant, err := s.newGrant(ctx, session, key, why)
		if err != nil {
			return Grant{}, err
		}
		// A logout or a change of rights may have cleared the ledger just before the new
		// token went in. It wrote the store first, so this read sees it.
		current, err := s.reread(ctx, session, why)
		if refusal.Has(err, CodeSessionEnded) {
			// The token is never handed out, so a failure here admits nobody.
			_ = s.ledger.Drop(ctx, id)
		}
		if err != nil {
			return Grant{}, err
		}
		if current.RightsChanged.Equal(session.RightsChanged) {
			return grant, nil
		}
	}
	return Grant{}, refusal.Unavailable(errors.New("the session's rights changed each time that a token was made"))
}

// reread returns a session as it is now, and records its renewal if that is wanted.
func (s *sessions) reread(ctx context.Context, session SessionRecord, why occasion) (current SessionRecord, err error) {
	if !why.renewal || !s.recordRenewals {
		current, _, err = s.liveSession(ctx, s.now(), session.ID)
		return current, err
	}
	var live bool
	err = s.update(ctx, session.Subject, func(e *edit) error {
		row := e.liveSession(session.ID)
		if live = row != nil; live {
			row.Renewed = e.now
			if why.from != nil {
				s.noteClient(row, why.from.RemoteAddr, why.from.Header)
			}
			current = *row
		}
		return nil // the update may have this session's ending to finish
	})
	if err == nil && !live {
		err = refusal.SessionEnded(nil)
	}
	return current, err
}

// renewGrant is regrant for a session that a client holds. It ends if the application says no.
func (s *sessions) renewGrant(ctx context.Context, who refusal.Caller, kind EventKind, loginTime int64, from *Request) (Grant, error) {
	grant, err := s.regrant(ctx, who.SessionID, occasion{renewal: true, loginTime: loginTime, from: from})
	if errors.Is(err, ErrDenied) {
		err = cmp.Or[error](s.endSession(ctx, who.SessionID), refusal.SessionEnded(ErrDenied))
	}
	if err == nil {
		s.reporter.emit(ctx, Event{Kind: kind, Subject: who.Subject, SessionID: who.SessionID, KeyID: who.KeyID})
	}
	return grant, err
}

// confirm is for an application that has asked its user again itself.
func (s *sessions) confirm(ctx context.Context, subject, id string, at time.Time) (Grant, error) {
	if !s.freshLogin {
		return Grant{}, errors.New("otjwt: Confirm needs Config.FreshLogin")
	}
	loginTime, err := s.loginTime(at)
	if err != nil {
		return Grant{}, err
	}
	if loginTime == 0 {
		return Grant{}, refusal.Invalid("the time of the login is required")
	}
	records, err := s.records(ctx, subject)
	if err != nil {
		return Grant{}, err
	}
	session, found := find(records.listSessions(s.now()), func(s SessionInfo) bool { return s.ID == id })
	if !found {
		return Grant{}, ErrNotFound
	}
	if session.KeyKind == KeyService {
		return Grant{}, refusal.New(CodeInsufficientScope, "a service key has no user who could confirm")
	}
	if err := s.takeRenewal(ctx, session.ID); err != nil {
		return Grant{}, err
	}
	return s.renewGrant(ctx, refusal.Caller{Subject: subject, SessionID: session.ID, KeyID: session.KeyID}, EventConfirmed, loginTime, nil)
}

// newGrant asks the application, makes a JWT⁰ and enters it in the ledger.
func (s *sessions) newGrant(ctx context.Context, session SessionRecord, key KeyRecord, why occasion) (Grant, error) {
	p, err := s.authorize(ctx, session, key, why.renewal)
	if err != nil {
		return Grant{}, err
	}
	now := s.now()
	if session.expired(now) {
		return Grant{}, refusal.SessionEnded(nil)
	}
	jwt0, claims, err := s.mint(session, p, now, why.loginTime)
	if err != nil {
		return Grant{}, err
	}
	grant := Grant{Token: jwt0, TokenType: wire.Scheme, ExpiresIn: claims.Expires - claims.IssuedAt, Mode: session.Mode, Time: now.UnixMilli()}
	ref, ttl := TokenRef{Session: session.ID, Token: claims.ID}, time.Unix(claims.Expires, 0).Sub(now)+ledgerGrace
	if err := s.ledger.Admit(share.WithSubject(ctx, session.Subject), now, ref, ttl); err != nil {
		return Grant{}, err
	}
	return grant, s.putBoxes(ctx, now, ref, jwt0, session.Mode, key)
}

func (s *sessions) sealsBoxes() bool { return len(s.ownKeys)+len(s.serviceKeys) > 0 }

// putBoxes lets servers verify a new token without the store.
func (s *sessions) putBoxes(ctx context.Context, now time.Time, ref TokenRef, jwt0 string, mode Mode, key KeyRecord) error {
	keys := s.ownKeys
	// A service learns JWT⁰, and could guess the 8 digits that the paper's modes add for another origin.
	if mode == ModeRequest {
		keys = slices.Concat(keys, s.serviceKeys)
	}
	ledger, keepsBoxes := s.ledger.(BoxLedger)
	if !keepsBoxes || len(keys) == 0 {
		return nil
	}
	secret, err := s.ring.Open(key.Sealed, key.binding())
	if err != nil {
		return err
	}
	contents := box.Contents{Store: s.verifier.keys.store, Mode: mode, KeyKind: key.Kind, KeyID: key.ID}
	err = ledger.PutBoxes(ctx, now, ref, keys.SealAll(contents, secret, jwt0, ref.Token))
	if errors.Is(err, ErrNotLive) { // an entry may be lost at any moment, and its client renews
		return nil
	}
	return err
}

func (s *sessions) mint(session SessionRecord, p permit.Permit, now time.Time, loginTime int64) (jwt0 string, claims keyring.Claims, err error) {
	claims = keyring.Claims{
		Subject: session.Subject, IssuedAt: now.Unix(), Expires: min(now.Add(s.tokenTTL).Unix(), session.Expires.Unix()),
		ID: ids.New(), Issuer: s.issuer, Audience: s.audience, Scope: p.Scope, Cookie: session.CookieHash,
	}
	if s.freshLogin {
		claims.LoginTime = loginTime
	}
	jwt0, err = s.ring.Mint(session.ID, claims, p.Claims)
	return jwt0, claims, err
}

// authorize asks the application what a session's next token may do.
func (s *sessions) authorize(ctx context.Context, session SessionRecord, key KeyRecord, renewal bool) (permit.Permit, error) {
	start := permit.Permit{Scope: key.Scope, Claims: key.Claims}
	if session.OwnRights {
		start = permit.Permit{Scope: session.Scope, Claims: []byte(session.Claims)}
	}
	if s.authorizeHook == nil {
		return start, nil
	}
	access := Access{
		Subject: session.Subject, SessionID: session.ID, KeyID: key.ID, KeyKind: key.Kind,
		Renewal: renewal, Scopes: strings.Fields(start.Scope),
	}
	if len(start.Claims) > 0 {
		access.Claims = slices.Clone(start.Claims)
	}
	p, err := guard.Call(ctx, s.authorizeGate, session.Subject, func(ctx context.Context) (permit.Permit, error) {
		if err := s.authorizeHook(ctx, &access); err != nil {
			return permit.Permit{}, err
		}
		return permit.New(access.Scopes, access.Claims)
	})
	return p, verdict(err)
}

// verdict turns a hook's answer into nil, ErrDenied or a 503.
func verdict(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, ErrDenied):
		return ErrDenied
	default: // even a refusal from inside the hook is the server's fault, not the client's
		return refusal.Unavailable(err)
	}
}
