package clienttransport

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"
)

const (
	// holdOff is the pause before something that has just failed is tried again.
	holdOff = 5 * time.Second
	// passwordHoldOff is longer: a stale password, sent again and again, would
	// use up its key's guesses and lock the right one out.
	passwordHoldOff = 5 * time.Minute
	// maxLeaving bounds the sessions that failed logouts leave to the next one.
	maxLeaving = 16
)

// state is the part of a Transport that its mutex guards.
type state struct {
	given     *Grant  // Config.Grant, until it has become the session
	flight    *flight // the login or renewal under way
	loggedOut bool
	leaving   []*session // logged out here, but not yet on the server

	refusal   error // of the last login, repeated for the pause after refusedAt
	refusedAt time.Time
	pause     time.Duration
}

// flight is one login or renewal that any number of requests wait for.
type flight struct {
	done    chan struct{}
	session *session
	err     error
}

// insideLogin marks the context of Config.Login, which must not wait for itself.
type insideLogin struct{}

// currentSession returns a session to sign with. One that is due for renewal
// but still good is renewed in the background, unless patient is set.
func (t *Transport) currentSession(ctx context.Context, patient bool) (*session, error) {
	s := t.session.Load()
	usable := false
	if s != nil && !s.stale.Load() {
		now := t.clock(t.home())
		// A request needs a moment to get there, and exp is rounded down.
		usable = now < s.expires-2000
		if now < s.renewAt.Load() {
			return s, nil
		}
	}
	f := t.replace(s)
	if usable && !patient {
		return s, nil
	}
	next, err := f.wait(ctx)
	if err != nil && usable && t.session.Load() == s && !s.stale.Load() {
		return s, nil
	}
	return next, err
}

// replace returns the flight that leads on from old, starting it if need be.
func (t *Transport) replace(old *session) *flight {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch current := t.session.Load(); {
	case t.loggedOut:
		return &flight{err: errLoggedOut}
	case current != old && current != nil && !current.stale.Load():
		return &flight{session: current}
	case t.flight != nil:
	case t.refusal != nil && t.now().Sub(t.refusedAt).Abs() < t.pause:
		return &flight{err: t.refusal}
	default:
		t.flight = &flight{done: make(chan struct{})}
		go t.fly(t.flight, current, t.given, t.logouts.Load())
	}
	return t.flight
}

func (f *flight) wait(ctx context.Context) (*session, error) {
	if f.done != nil {
		select {
		case <-f.done:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
	return f.session, f.err
}

// fly has a context of its own, so the request that started it can be
// cancelled without failing the others.
func (t *Transport) fly(f *flight, old *session, given *Grant, logouts uint64) {
	ctx, cancel := context.WithTimeout(context.WithValue(context.Background(), insideLogin{}, t), t.timeout)
	defer cancel()
	next, err := t.nextSession(ctx, old, given, logouts)

	t.mu.Lock()
	abandoned := t.flight != f
	switch {
	case abandoned:
		f.err = errLoggedOut
	case err == nil:
		t.session.Store(next)
		t.flight, t.given, t.refusal, f.session = nil, nil, nil, next
	default:
		t.flight, f.err = nil, err
		if errors.Is(err, ErrInvalidCredentials) {
			t.refusal, t.refusedAt, t.pause = err, t.now(), holdOff
			if *t.password.Load() != "" {
				t.pause = passwordHoldOff
			}
		}
		if old != nil {
			old.renewAt.Store(min(t.clock(t.home())+holdOff.Milliseconds(), old.expires))
		}
	}
	t.mu.Unlock()
	close(f.done)
	if abandoned && err == nil {
		// Logout could not end a session that did not exist yet. If this fails,
		// the session lingers, but nobody holds its token.
		_ = t.endSession(ctx, next)
	}
}

// Login makes sure of a session now rather than at the first request, which
// shows wrong credentials early. It also undoes Logout.
func (t *Transport) Login(ctx context.Context) error {
	t.mu.Lock()
	t.loggedOut, t.refusal = false, nil
	t.mu.Unlock()
	_, err := t.currentSession(ctx, true)
	return err
}

// SetPassword replaces Config.Password, for when the user has typed it anew.
// It does not change the account's: see ChangePassword.
func (t *Transport) SetPassword(password string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.password.Store(&password)
	t.refusal = nil
}

// Renew gets a new token now, with the scopes and claims that the server gives
// today. RoundTrip renews by itself; this is for users of Sign.
func (t *Transport) Renew(ctx context.Context) error {
	s, err := t.currentSession(ctx, true)
	if err == nil {
		_, err = t.replace(s).wait(ctx)
	}
	return err
}

// Grant returns the current grant, to save and later pass as Config.Grant. It
// holds the key if the session came from Issue, and is then as secret as the key.
func (t *Transport) Grant() (grant Grant, ok bool) {
	if s := t.session.Load(); s != nil {
		return s.grant, true
	}
	return Grant{}, false
}

// Logout ends the session. From the moment of the call, requests fail with
// ErrLoginRequired. After an error the server may still hold the session:
// call Logout again.
func (t *Transport) Logout(ctx context.Context) error {
	t.mu.Lock()
	t.logouts.Add(1)
	t.loggedOut, t.flight = true, nil
	if s := t.session.Swap(nil); s != nil {
		t.leaving = append(t.leaving[max(len(t.leaving)+1-maxLeaving, 0):], s)
	}
	leaving, given := slices.Clone(t.leaving), t.given
	t.mu.Unlock()

	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	var failure error
	if given != nil {
		if s, err := t.resume(ctx, *given); err == nil {
			leaving = append(leaving, s)
		} else {
			failure = err
		}
	}
	for _, s := range slices.Backward(leaving) {
		err := t.endSession(ctx, s)
		// A token that no longer verifies is reported once: no retry can help.
		if failure = cmp.Or(failure, err); err == nil || errors.Is(err, errInvalidToken) {
			t.forget(s)
		}
	}
	return failure
}

func (t *Transport) forget(s *session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.leaving = slices.DeleteFunc(t.leaving, func(other *session) bool { return other == s })
	if t.given != nil && t.given.Token == s.grant.Token {
		t.given = nil
	}
}
