package clienttransport

import (
	"context"
	"errors"
	"net/http"

	"github.com/otjwt/otjwt/internal/wire"
)

// Sessions lists the subject's sessions, oldest first. A service key sees only
// its own. Labels and user agents are other people's text: escape them.
func (t *Transport) Sessions(ctx context.Context) ([]SessionInfo, error) {
	list, _, err := callInSession[wire.SessionList](ctx, t.login.Load(), sessionCall{method: http.MethodGet, path: wire.PathSessions})
	if err != nil {
		return nil, err
	}
	return list.Sessions, nil
}

// EndSession ends one of the sessions that [Transport.Sessions] lists. Any other
// id ends nothing, and is no error. That session's key can log in again: to keep
// a device out, use RevokeKey.
//
// With the id of this Transport's own session it is [Transport.Logout], so no
// new login follows by itself.
func (t *Transport) EndSession(ctx context.Context, sessionID string) error {
	if sessionID == "" {
		return errors.New("otjwt: the session's id is empty")
	}
	l := t.login.Load()
	if l.isIn(sessionID) {
		return t.logOut(ctx, l)
	}
	return l.endSessions(ctx, wire.EndSessionRequest{SessionID: sessionID})
}

// EndOtherSessions ends all that [Transport.Sessions] lists but the current one.
func (t *Transport) EndOtherSessions(ctx context.Context) error {
	return t.login.Load().endSessions(ctx, wire.EndSessionRequest{Others: true})
}

func (l *login) endSessions(ctx context.Context, which wire.EndSessionRequest) error {
	body, err := encodeMessage(which)
	if err == nil {
		_, _, err = callInSession[none](ctx, l, sessionCall{method: http.MethodPost, path: wire.PathEndSession, body: body})
	}
	return err
}
