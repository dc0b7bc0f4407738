package clienttransport

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/otjwt/otjwt/internal/wire"
)

// Confirm proves again who the user is, which cures [ErrLoginTooOld]. code is
// what their authenticator app shows, or empty if the server demands none. Pass
// what the user has just typed: a saved password proves nothing.
//
// A wrong password or code gives ErrInvalidCredentials, is not sent again, and
// leaves the session as it was. If the server says that the session has ended,
// the error is ErrLoginRequired. After a success, [Transport.Grant] has changed.
func (t *Transport) Confirm(ctx context.Context, password, code string) error {
	l := t.login.Load()
	body, err := encodeMessage(wire.ConfirmRequest{Password: password, Code: code})
	if err != nil {
		return err
	}
	// The server may find that the session has ended after it has spent the code.
	grant, s, err := callInSession[Grant](ctx, l, sessionCall{method: http.MethodPost, path: wire.PathConfirm, body: body, thisSessionOnly: true})
	if err != nil {
		return err
	}
	next, err := t.successor(ctx, s, grant)
	if err != nil {
		return err
	}
	return l.takeConfirmed(next)
}

// UseConfirmation is Confirm for an application with its own login: grant is
// what the server's Auth.Confirm has returned for this session. It costs a
// renewal, which shows that the grant works with this session's key. After any
// error the session is as it was.
func (t *Transport) UseConfirmation(ctx context.Context, grant Grant) error {
	l := t.login.Load()
	if err := l.err(); err != nil {
		return err
	}
	switch err := checkGrant(grant); {
	case err != nil:
		return fmt.Errorf("otjwt: %w", err)
	case grant.Key != "":
		return errors.New("otjwt: the grant has a key, so it is from a login and not from Auth.Confirm")
	case !l.isIn(wire.SessionID(grant.Token)):
		return errors.New("otjwt: the grant is for another subject or session")
	}
	s, err := l.currentSession(ctx, false)
	if err != nil {
		return err
	}
	grant.Key = s.grant.Key
	offered, err := t.newSession(grant, s.key)
	if err != nil {
		return err
	}
	// The renewal keeps the login time. It also makes up for a grant that has aged
	// on its way, or whose hotp counters have been used.
	next, err := supervise(ctx, t.timeout, func(ctx context.Context) (*session, error) { return t.renew(ctx, offered) }, nil)
	if err != nil {
		return fmt.Errorf("otjwt: trying the grant with this session's key: %w", err)
	}
	return l.takeConfirmed(next)
}

// takeConfirmed makes next the session. A renewal that is under way finds that
// out when it lands.
func (l *login) takeConfirmed(next *session) error {
	l.t.mu.Lock()
	defer l.t.mu.Unlock()
	if err := l.err(); err != nil {
		return err
	}
	if wire.SessionID(next.grant.Token) != l.sessionID {
		return errConfirmedEnded
	}
	l.session.Store(next)
	return nil
}
