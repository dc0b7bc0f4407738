// Package rate limits attempts with counters in the ledger, which all servers share.
package rate

import (
	"context"
	"crypto/sha256"
	"time"

	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

// maxMargin allows for the way to the ledger, and for a server whose clock is ahead
// and begins the next window sooner. A short window gets a 60th of its length.
const maxMargin = 5 * time.Second

// Counter is the part of core.Ledger that counts.
type Counter interface {
	Count(ctx context.Context, now time.Time, name string, delta int, window time.Duration) (count int, reset time.Duration, err error)
}

// Limiter makes rates.
type Limiter struct {
	Counter Counter
	Now     func() time.Time
}

// Rate is one counter.
type Rate struct {
	limiter *Limiter
	name    string
	limit   int
	window  time.Duration
	what    string
}

// New hashes who is counted, so that a name has one size and alphabet
// whatever a client typed.
func (l *Limiter) New(what, who string, limit int, window time.Duration) Rate {
	sum := sha256.Sum256(wire.Fields(what, who))
	return Rate{limiter: l, name: wire.Encode(sum[:ids.Bytes]), limit: limit, window: window, what: what}
}

// Attempt is one count of a Rate.
type Attempt struct {
	rate  Rate
	until time.Time // from then on it stays counted
}

// Take is Begin for an attempt that counts whatever its outcome.
func (r Rate) Take(ctx context.Context) error {
	_, err := r.Begin(ctx)
	return err
}

// Begin counts an attempt before it is made, so that parallel guesses cannot
// all slip in under the limit.
func (r Rate) Begin(ctx context.Context) (Attempt, error) {
	now := r.limiter.Now()
	count, reset, err := r.limiter.Counter.Count(ctx, now, r.name, 1, r.window)
	if err != nil {
		return Attempt{}, err
	}
	attempt := Attempt{rate: r, until: now.Add(reset - min(r.window/60, maxMargin))}
	if count <= r.limit {
		return attempt, nil
	}
	// An attempt that is turned away is no guess. Left on the count, a burst of
	// honest logins would lock their key for the whole window.
	attempt.GiveBack(ctx)
	return Attempt{}, refusal.RateLimited("too many "+r.what, max(reset, time.Second))
}

// Add counts without regard to the limit.
func (r Rate) Add(ctx context.Context, delta int) (count int, err error) {
	count, _, err = r.limiter.Counter.Count(ctx, r.limiter.Now(), r.name, delta, r.window)
	return count, err
}

// GiveBack uncounts an attempt that was no wrong guess, unless its window is all but
// over: in the next one it would wipe out a real guess. If the ledger fails, the count
// stays too high, which is the safe side.
func (a Attempt) GiveBack(ctx context.Context) {
	if a.rate.limiter.Now().Before(a.until) {
		_, _ = a.rate.Add(context.WithoutCancel(ctx), -1)
	}
}

// Guard runs check as one attempt, which stays counted only if it was wrong.
func (r Rate) Guard(ctx context.Context, check func() error) error {
	attempt, err := r.Begin(ctx)
	if err != nil {
		return err
	}
	err = check()
	if !refusal.Has(err, protocol.CodeInvalidCredentials) {
		attempt.GiveBack(ctx)
	}
	return err
}
