package clienttransport

import (
	"context"
	"sync/atomic"
	"time"
)

// flight is one attempt to get a login its next session, by renewing or by
// logging in. Any number of requests wait for it.
type flight struct {
	login *login
	old   *session // the session to replace, if any
	given *Grant   // else the grant to resume, if any

	// How far it got. A flight that has timed out may still be running.
	loggingIn atomic.Bool
	password  atomic.Pointer[string] // the last one sent
	guessed   atomic.Bool            // and it may have been counted as a wrong guess

	done     chan struct{} // closed once the rest is set
	session  *session
	err      error
	outdated bool // the password that it failed with, or the session that it renewed, has been replaced since
}

func landedFlight(s *session, err error) *flight {
	f := &flight{done: make(chan struct{}), session: s, err: err}
	close(f.done)
	return f
}

// insideFlight marks the context that a flight gives to the application's code.
type insideFlight struct{}

func (t *Transport) isInsideFlight(ctx context.Context) bool { return ctx.Value(insideFlight{}) == t }

// fly has a context of its own, so the request that started it can be
// cancelled without failing the others.
func (f *flight) fly() {
	t := f.login.t
	ctx := context.WithValue(context.Background(), insideFlight{}, t)
	next, err := supervise(ctx, t.timeout, f.nextSession, func(late *session) { f.drop(ctx, late) })
	var now time.Time
	if err != nil { // the clock is the application's code too
		now, _ = supervise(ctx, t.timeout, func(context.Context) (time.Time, error) { return t.now(), nil }, nil)
	}
	if !f.land(next, err, now) && err == nil {
		f.drop(ctx, next)
	}
}

// land hands the outcome to the login, and reports whether that was still there.
func (f *flight) land(next *session, err error, now time.Time) bool {
	l, t := f.login, f.login.t
	t.mu.Lock()
	defer t.mu.Unlock()
	defer close(f.done)
	l.flight, f.session, f.err = nil, next, err
	switch sent := f.password.Load(); {
	case l.err() != nil:
		return false
	case l.session.Load() != f.old && !f.loggingIn.Load():
		// A confirmation has overtaken this renewal, whose token has the earlier login time.
		f.session, f.err, f.outdated = l.session.Load(), nil, true
	case err == nil:
		l.adopt(next)
	case sent != nil && *sent != *t.password.Load():
		f.outdated = true
	default:
		l.pause = f.pauseAfter(err, now)
		if f.old != nil {
			retryAt := t.home().timeAt(now.Add(max(holdOff, l.pause.length)))
			f.old.renewAt.Store(min(retryAt, f.old.expires))
		}
	}
	return true
}

// drop ends a session that came too late for anybody to take it up. If that
// fails, the session lingers, but nobody holds its token.
func (f *flight) drop(ctx context.Context, s *session) {
	if !f.loggingIn.Load() && f.login.err() == nil {
		return // a late renewal of the session that is still in use
	}
	t := f.login.t
	_ = superviseErr(ctx, t.timeout, func(ctx context.Context) error { return t.endSession(ctx, s) })
}
