package core

import (
	"context"
	"net/http"
	"time"

	"github.com/otjwt/otjwt/core/internal/cookie"
)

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

	// Label names the session in its subject's list: up to 100 bytes of text.
	Label string
	// Time is when the caller proved who they are, for Config.FreshLogin. Zero means
	// now; time.Unix(0, 0) means unknown. With single sign-on, give the provider's auth_time.
	Time time.Time
	// RemoteAddr and Header are the login request's, for Config.RecordClients. Without
	// them, address and user agent are unknown until the first renewal. The adapters'
	// IssueWithCookie fills them in.
	RemoteAddr string
	Header     Header
}

// Issue opens a session at the end of the application's own login. The grant
// holds the session's key: send it once, over TLS, in a response body.
func (a *Auth) Issue(ctx context.Context, login Login) (Grant, error) {
	return ask(a, func() (Grant, error) { return a.sessions.issue(ctx, login, nil) })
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
	var bound *http.Cookie
	grant, err := ask(a, func() (_ Grant, err error) {
		if bound, err = a.sessions.newCookie(ctx, header, cookie.CalledOrigin(header, a.sessions.origins), login.Subject); err != nil {
			return Grant{}, err
		}
		return a.sessions.issue(ctx, login, bound)
	})
	if err != nil {
		return Grant{}, nil, err
	}
	return grant, bound, nil
}

// Confirm is for a session's user who has just proved again who they are, to the
// application's own login, at the given time. subject must be whom that proof named. It
// fails with ErrNotFound if the session is not a live one of that subject.
//
// Only the returned grant and its renewals have the new [Identity.LoginTime], so send
// it to the client. It has no key: the client keeps the one that it has.
func (a *Auth) Confirm(ctx context.Context, subject, sessionID string, at time.Time) (Grant, error) {
	return ask(a, func() (Grant, error) { return a.sessions.confirm(ctx, subject, sessionID, at) })
}

// Sessions lists a subject's sessions, oldest first.
//
// If machines share people's subjects, a handler that shows these must refuse an
// Identity whose KeyKind is [KeyService], as the endpoints do.
func (a *Auth) Sessions(ctx context.Context, subject string) ([]SessionInfo, error) {
	records, err := a.records(ctx, subject)
	if err != nil {
		return nil, err
	}
	return records.listSessions(a.sessions.now()), nil
}

// RevokeSession ends one of a subject's sessions on all servers. The id may come from
// a client: one that is unknown, over or another subject's ends nothing, and is no
// error. After an error, call it again.
func (a *Auth) RevokeSession(ctx context.Context, subject, sessionID string) error {
	return a.do(func() error {
		return a.sessions.endSessions(ctx, subject, func(r SessionRecord) bool { return r.ID == sessionID })
	})
}

// EndOtherSessions is [Auth.EndSessions], but spares the session keep.
func (a *Auth) EndOtherSessions(ctx context.Context, subject, keep string) error {
	return a.do(func() error {
		return a.sessions.endSessions(ctx, subject, func(r SessionRecord) bool { return r.ID != keep })
	})
}

// EndSession ends a session on all servers, whoever it belongs to. Never give it an id
// that a client has sent, or one user can end another's session: use [Auth.RevokeSession].
// One that is unknown or already over is no error. After an error, call it again.
func (a *Auth) EndSession(ctx context.Context, sessionID string) error {
	return a.do(func() error { return a.sessions.endSession(ctx, sessionID) })
}

// EndSessions ends all sessions of a subject on all servers. Its keys can log
// in again. After an error, call it again.
func (a *Auth) EndSessions(ctx context.Context, subject string) error {
	return a.do(func() error { return a.sessions.endSessions(ctx, subject, everySession) })
}

// Progress says how far [Auth.EndEverySession] has come.
type Progress struct {
	// After is the last subject up to which all are done.
	After string
	// Subjects have been gone through, and Sessions ended, by this call.
	Subjects, Sessions int
}

// EndEverySession ends the sessions of all subjects, for the day of a breach. Keys can
// log in again, and a session that begins meanwhile may stay.
//
// It starts after the given subject, or with the first if that is empty. report, if not
// nil, is called for each 1,000 subjects. After an error or a crash, call it again with
// the last Progress.After.
//
// If the Store is no [EndedLister], it can miss a logout that another server has left
// half done.
func (a *Auth) EndEverySession(ctx context.Context, after string, report func(Progress)) (Progress, error) {
	progress := Progress{After: after}
	err := a.do(func() error { return a.sessions.endEverySession(ctx, &progress, report) })
	return progress, err
}
