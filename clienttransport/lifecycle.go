package clienttransport

import (
	"context"
	"errors"
)

// Login makes sure of a session now rather than at the first request, which
// shows wrong credentials early. After Logout it begins a new login, which
// neither resumes Config.Grant nor takes over an earlier request.
func (t *Transport) Login(ctx context.Context) error {
	t.mu.Lock()
	l := t.login.Load()
	if l.err() != nil {
		l = t.beginLogin(nil)
	}
	l.liftLoginPause()
	t.mu.Unlock()
	_, err := l.currentSession(ctx, true)
	if err != nil && errors.Is(l.err(), errOtherSubject) {
		return nil // whoever it is, they have a session
	}
	return err
}

// SetPassword replaces Config.Password, for when the user has typed it anew.
// It does not change the account's: see ChangePassword. Nor does it end the
// session: to change users, call Logout first.
func (t *Transport) SetPassword(password string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.password.Store(&password)
	t.login.Load().liftLoginPause()
}

// Renew gets a new token now, with the scopes and claims that the server gives
// today. RoundTrip renews by itself; this is for users of Sign and SignURL.
//
// It also asks each of Config.Origins that those two have signed for since the
// last Renew for its clock: with a HEAD request to the path last signed, and a
// token that is sure to be refused.
func (t *Transport) Renew(ctx context.Context) error {
	l := t.login.Load()
	s, err := l.currentSession(ctx, true)
	if err == nil {
		_, err = l.sessionAfter(ctx, s)
	}
	if err == nil {
		t.askForClocks(ctx)
	}
	return err
}

// Grant returns the current grant, to save and later pass as Config.Grant. It
// holds the key if the session came from Issue, and is then as secret as the key.
func (t *Transport) Grant() (grant Grant, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	l := t.login.Load()
	if s := l.session.Load(); s != nil {
		return s.grant, true
	}
	if l.given != nil {
		return *l.given, true
	}
	return Grant{}, false
}
