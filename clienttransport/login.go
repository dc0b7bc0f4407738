package clienttransport

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/otjwt/otjwt/internal/wire"
)

// login is one subject's use of a Transport: a run of sessions, each the
// renewal or replacement of the one before. Whatever signs takes hold of the
// current login first and keeps it. A login that has ended never comes back, so
// nothing that began under one user can go on under the next.
type login struct {
	t *Transport

	// Requests read these without a lock. They change under Transport.mu.
	session atomic.Pointer[session]
	over    chan struct{} // closed when the login ends
	reason  error         // why; set before over is closed

	// Transport.mu guards the rest.
	subject   string  // empty until the first grant
	sessionID string  // of the latest grant; it stays when the login ends
	given     *Grant  // Config.Grant, until it has become the session
	flight    *flight // the renewal or login call under way
	pause     pause   // holds the next flight back
}

// beginLogin makes a new login the current one, with s as its session unless
// that is nil. Its caller holds t.mu, and ends the earlier login only afterwards:
// a caller whom that wakes must find the new one with its next request.
func (t *Transport) beginLogin(s *session) *login {
	l := &login{t: t, over: make(chan struct{})}
	if s != nil {
		l.adopt(s)
	}
	t.login.Store(l)
	return l
}

// end fails all that holds on to l, and leaves its session for Logout to end on
// the server. Its caller holds t.mu.
func (l *login) end(reason error) {
	if l.err() != nil {
		return
	}
	s := l.session.Swap(nil) // first, or a caller who wakes could make do with it
	l.reason = reason
	close(l.over)
	// Another subject logs in only once the server has ended the session.
	if (s != nil || l.given != nil) && !errors.Is(reason, errOtherSubject) {
		l.t.leave(&leftSession{session: s, given: l.given})
	}
	l.given = nil
}

// err is nil until the login ends.
func (l *login) err() error {
	select {
	case <-l.over:
		return l.reason
	default:
		return nil
	}
}

// adopt takes up the session that a flight has got. One of another subject gets
// a login of its own. Its caller holds t.mu.
func (l *login) adopt(s *session) {
	if l.subject != "" && l.subject != s.subject {
		l.t.beginLogin(s)
		l.end(errOtherSubject)
		return
	}
	l.subject, l.given, l.pause = s.subject, nil, pause{}
	l.sessionID = wire.SessionID(s.grant.Token)
	l.session.Store(s)
}

// isIn reports whether l's latest session has that id.
func (l *login) isIn(sessionID string) bool {
	l.t.mu.Lock()
	defer l.t.mu.Unlock()
	return sessionID != "" && sessionID == l.sessionID
}

// currentSession returns a session to sign with. One that is due for renewal
// but still good is renewed in the background, unless patient is set.
func (l *login) currentSession(ctx context.Context, patient bool) (*session, error) {
	s := l.session.Load()
	usable := false
	if s != nil && !s.stale.Load() {
		now := l.t.clock(l.t.home())
		if now < s.renewAt.Load() {
			return s, nil
		}
		// A request needs a moment to get there, and exp is rounded down.
		usable = now < s.expires-2000
	}
	if usable && !patient {
		l.flightAfter(s)
		return s, nil
	}
	next, err := l.sessionAfter(ctx, s)
	if err != nil && usable && l.session.Load() == s && !s.stale.Load() {
		return s, nil
	}
	return next, err
}

// sessionAfter waits for the session that follows old, which may be nil.
func (l *login) sessionAfter(ctx context.Context, old *session) (*session, error) {
	if l.t.isInsideFlight(ctx) {
		return nil, errWaitsForItself
	}
	for again := true; ; again = false {
		f := l.flightAfter(old)
		select {
		case <-f.done:
		case <-l.over:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
		if err := l.err(); err != nil {
			return nil, err
		}
		if !f.outdated || !again {
			return f.session, f.err
		}
	}
}

// flightAfter returns the flight that leads on from old, starting it if need be.
func (l *login) flightAfter(old *session) *flight {
	now := l.t.now()
	l.t.mu.Lock()
	defer l.t.mu.Unlock()
	switch current := l.session.Load(); {
	case l.err() != nil:
		return landedFlight(nil, l.err())
	case current != old && current != nil && !current.stale.Load():
		return landedFlight(current, nil)
	case l.flight != nil:
	case l.pause.holds(now, current):
		return landedFlight(nil, l.pause.err)
	default:
		l.flight = &flight{login: l, old: current, given: l.given, done: make(chan struct{})}
		go l.flight.fly()
	}
	return l.flight
}

// retire marks a session that o has refused for renewal, and reports whether
// the next try will have another. A further origin that refuses every token
// must not use up the renewals that the others need.
func (l *login) retire(s *session, o *origin) bool {
	now := l.t.now()
	l.t.mu.Lock()
	defer l.t.mu.Unlock()
	if o != l.t.home() && !s.stale.Load() && l.session.Load() == s {
		if last := o.retiredAt.Load(); last != nil && now.Sub(*last).Abs() < holdOff {
			return false
		}
		o.retiredAt.Store(&now)
	}
	s.stale.Store(true)
	return true
}
