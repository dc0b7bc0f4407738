package core

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core/internal/cookie"
	"github.com/otjwt/otjwt/core/internal/share"
	"github.com/otjwt/otjwt/internal/wire"
)

// ledgerGrace keeps an expired token in the ledger, so that a second copy of
// its last requests is still called a replay.
const ledgerGrace = time.Minute

// Login describes a caller whom the application has authenticated itself.
type Login struct {
	// Subject is the caller's id: 1 to 255 bytes of text.
	Subject string
	Scopes  []string
	// Claims is nil or any value that marshals to a JSON object. Whoever sees
	// a token can read its claims.
	Claims any
	// Expires, if set, ends the session sooner than Config.SessionTTL.
	Expires time.Time
}

// Issue opens a session at the end of the application's own login. The grant
// holds the session's key: send it once, over TLS, in a response body.
func (a *Auth) Issue(ctx context.Context, login Login) (Grant, error) {
	return a.issue(ctx, login, "")
}

// IssueWithCookie is Issue for a browser on the API's site. The session works
// only together with the returned HttpOnly cookie, which must be set on the
// response. header is the login request's. The cookie fits the one of
// Config.Origins that its Host or else its Origin names, or else the first. Each
// adapter has a function of this name that passes Host on and sets the cookie.
//
// A request from another site, such as a provider's callback, does not bring the
// cookie. It is then replaced, which ends the browser's earlier sessions.
func (a *Auth) IssueWithCookie(ctx context.Context, header Header, login Login) (Grant, *http.Cookie, error) {
	bound, err := a.newCookie(ctx, header, cookie.CalledOrigin(header, a.cfg.Origins), login.Subject)
	if err != nil {
		return Grant{}, nil, err
	}
	grant, err := a.issue(ctx, login, cookie.Hash(bound.Value))
	if err != nil {
		return Grant{}, nil, err
	}
	return grant, bound, nil
}

func (a *Auth) issue(ctx context.Context, login Login, cookieHash string) (Grant, error) {
	p, err := newPermit(login.Scopes, login.Claims)
	if err = errors.Join(checkSubject(login.Subject), err); err != nil {
		return Grant{}, err
	}
	// The subject may share memory with a request, which the records outlive.
	key, secret := a.newKey(KeyRecord{Subject: strings.Clone(login.Subject), Kind: KeySession, Scope: p.scope, Claims: p.claims, Expires: login.Expires})
	session := a.newSession(key, cookieHash)
	if session.expired(session.Created) {
		return Grant{}, invalid("Expires has passed, or is less than a second away")
	}
	key.Expires = session.Expires
	grant, err := a.openSession(ctx, session, key, func(e *edit) error {
		e.Keys = append(e.Keys, key)
		return nil
	})
	if err != nil {
		return Grant{}, err
	}
	grant.Key = wire.Encode(wire.KeyBytes(secret))
	return grant, nil
}

// newSession ends on a whole second, like exp, and no later than its key.
func (a *Auth) newSession(key KeyRecord, cookieHash string) SessionRecord {
	now := a.cfg.Now()
	expires := now.Add(a.cfg.SessionTTL)
	if key.expired(expires) {
		expires = key.Expires
	}
	return SessionRecord{
		ID: newID(), Subject: key.Subject, KeyID: key.ID, Mode: a.cfg.Mode, CookieHash: cookieHash,
		Created: now, Expires: time.Unix(expires.Unix(), 0),
	}
}

// openSession stores a session if confirm, in the same transaction, agrees.
//
// The ledger is written first. Whatever ends the session must find it in the
// store, and so comes after both writes; and while the ledger is down, logins
// do not push older sessions out.
func (a *Auth) openSession(ctx context.Context, session SessionRecord, key KeyRecord, confirm func(*edit) error) (Grant, error) {
	grant, err := a.newGrant(ctx, session, key, false)
	if err != nil {
		return Grant{}, err
	}
	err = a.update(ctx, session.Subject, func(e *edit) error {
		if err := confirm(e); err != nil {
			return err
		}
		e.closeRegistration()
		e.addSession(session, key.Kind, a.cfg.Limits.SessionsPerKey)
		return nil
	})
	if err != nil {
		// Nobody has the token, so an entry that is left over only takes room.
		_ = a.ledger.Drop(ctx, session.ID)
		return Grant{}, err
	}
	return grant, nil
}

// newGrant asks the application, makes a JWT⁰ and enters it in the ledger.
func (a *Auth) newGrant(ctx context.Context, session SessionRecord, key KeyRecord, renewal bool) (Grant, error) {
	p, err := a.authorize(ctx, session, key, renewal)
	if err != nil {
		return Grant{}, err
	}
	now := a.cfg.Now()
	if session.expired(now) {
		return Grant{}, sessionEnded()
	}
	token, err := a.mint(session, p, now)
	if err != nil {
		return Grant{}, err
	}
	return token.grant, a.ledger.Admit(share.WithSubject(ctx, session.Subject), now, token.ref, token.expires.Sub(now)+ledgerGrace)
}

// EndSession ends a session on all servers. One that is unknown or already
// over is no error. After an error, call it again.
func (a *Auth) EndSession(ctx context.Context, sessionID string) error {
	if !isID(sessionID) {
		return invalid("the session id is not one from Identity.SessionID or Export")
	}
	session, _, err := a.store.Session(ctx, sessionID)
	if errors.Is(err, ErrNotFound) {
		return a.ledger.Drop(ctx, sessionID)
	}
	if err != nil {
		return err
	}
	return a.endSessions(ctx, session.Subject, func(s SessionRecord) bool { return s.ID == sessionID })
}

// EndSessions ends all sessions of a subject on all servers. Its keys can log
// in again. After an error, call it again.
func (a *Auth) EndSessions(ctx context.Context, subject string) error {
	return a.endSessions(ctx, subject, everySession)
}

func (a *Auth) endSessions(ctx context.Context, subject string, match func(SessionRecord) bool) error {
	return a.update(ctx, subject, func(e *edit) error {
		e.endSessions(match)
		return nil
	})
}
