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

// Take counts an attempt before it is made, so that parallel guesses cannot
// all slip in under the limit.
func (r Rate) Take(ctx context.Context) error {
	count, reset, err := r.limiter.Counter.Count(ctx, r.limiter.Now(), r.name, 1, r.window)
	if err != nil || count <= r.limit {
		return err
	}
	// An attempt that is turned away is no guess. Left on the count, a burst of
	// honest logins would lock their key for the whole window.
	r.GiveBack(ctx)
	return refusal.RateLimited("too many "+r.what, max(reset, time.Second))
}

// Add counts without regard to the limit.
func (r Rate) Add(ctx context.Context, delta int) (count int, err error) {
	count, _, err = r.limiter.Counter.Count(ctx, r.limiter.Now(), r.name, delta, r.window)
	return count, err
}

// GiveBack uncounts an attempt that was no wrong guess. If the ledger fails,
// the count stays too high, which is the safe side.
func (r Rate) GiveBack(ctx context.Context) {
	_, _ = r.Add(context.WithoutCancel(ctx), -1)
}

// Guard runs check as one attempt, which stays counted only if it was wrong.
func (r Rate) Guard(ctx context.Context, check func() error) error {
	if err := r.Take(ctx); err != nil {
		return err
	}
	err := check()
	if !refusal.Has(err, protocol.CodeInvalidCredentials) {
		r.GiveBack(ctx)
	}
	return err
}
