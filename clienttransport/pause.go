package clienttransport

import (
	"errors"
	"net/http"
	"time"
)

const (
	// holdOff is the pause before something that has just failed is tried again.
	holdOff = 5 * time.Second
	// passwordHoldOff is longer: a stale password, sent again and again, would
	// use up its key's guesses and lock the right one out.
	passwordHoldOff = 5 * time.Minute
	// maxRetryAfter bounds the pause that a server or a proxy can ask for.
	maxRetryAfter = 5 * time.Minute
)

// pause repeats a flight's error for a while, rather than ask the server again.
type pause struct {
	err       error
	since     time.Time
	length    time.Duration
	ofRenewal bool // else of logging in
}

func (p pause) holds(now time.Time, current *session) bool {
	if p.ofRenewal && current != nil && current.ended.Load() {
		return false // the next flight logs in
	}
	return now.Sub(p.since).Abs() < p.length
}

// liftLoginPause is for when the credentials may have changed. They have no
// bearing on a renewal, so its pause stays. Its caller holds t.mu.
func (l *login) liftLoginPause() {
	if !l.pause.ofRenewal {
		l.pause = pause{}
	}
}

func (f *flight) pauseAfter(err error, now time.Time) pause {
	p := pause{err: err, since: now, ofRenewal: !f.loggingIn.Load()}
	refusal, refused := errors.AsType[*Error](err)
	switch {
	case f.guessed.Load():
		p.length = passwordHoldOff
	case !refused:
	case errors.Is(err, ErrInvalidCredentials):
		p.length = holdOff
	case refusal.Status == http.StatusTooManyRequests, refusal.Status == http.StatusServiceUnavailable && refusal.RetryAfter > maxWait:
		p.length = min(refusal.RetryAfter, maxRetryAfter)
	}
	return p
}

// mayBeWrongCredentials knows that an address with too many failed logins gets
// rate_limited in place of invalid_credentials, after the guess has been counted.
func mayBeWrongCredentials(err error) bool {
	return errors.Is(err, ErrInvalidCredentials) || errors.Is(err, ErrRateLimited)
}
