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

// EndSession ends a session on all servers. One that is unknown or already
// over is no error. After an error, call it again.
func (a *Auth) EndSession(ctx context.Context, sessionID string) error {
	return a.do(func() error { return a.sessions.endSession(ctx, sessionID) })
}

// EndSessions ends all sessions of a subject on all servers. Its keys can log
// in again. After an error, call it again.
func (a *Auth) EndSessions(ctx context.Context, subject string) error {
	return a.do(func() error { return a.sessions.endSessions(ctx, subject, everySession) })
}

// ServiceKey describes a key for a machine client.
type ServiceKey struct {
	// Subject is the machine's id: 1 to 255 bytes of text.
	Subject string
	// Label is for people: up to 100 bytes of text.
	Label  string
	Scopes []string
	// Claims is nil or any value that marshals to a JSON object.
	Claims any
	// Expires, if set, ends the key and its sessions.
	Expires time.Time
}

// CreateServiceKey makes a key that logs in without a password. The key cannot
// be read again. To change it, create another and revoke this one.
func (a *Auth) CreateServiceKey(ctx context.Context, spec ServiceKey) (Key, error) {
	return ask(a, func() (Key, error) { return a.sessions.createServiceKey(ctx, spec) })
}

// Keys lists a subject's device and service keys, oldest first.
func (a *Auth) Keys(ctx context.Context, subject string) ([]KeyInfo, error) {
	records, err := a.records(ctx, subject)
	if err != nil {
		return nil, err
	}
	return records.listKeys(a.sessions.now()), nil
}

func (a *Auth) records(ctx context.Context, subject string) (Records, error) {
	return ask(a, func() (Records, error) { return a.sessions.records(ctx, subject) })
}

// RevokeKey deletes a subject's key and ends its sessions. It fails with
// ErrNotFound if the subject has no such key. A device key gets a new id when it
// changes, so take the id from [Auth.Keys]. After any other error, call it again.
func (a *Auth) RevokeKey(ctx context.Context, subject, keyID string) error {
	return a.do(func() error { return a.sessions.revokeKey(ctx, subject, keyID, noChange) })
}

// Reencrypt encrypts all stored keys and authenticator secrets with the first
// of Config.Secrets and returns how many it changed. It is safe to run while
// servers work, and to run again. A subject whose rows cannot be decrypted is
// passed over and named in the error (the first ten of them).
func (a *Auth) Reencrypt(ctx context.Context) (changed int, err error) {
	return ask(a, func() (int, error) { return a.sessions.reencrypt(ctx) })
}
