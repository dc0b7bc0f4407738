package core

import (
	"context"
	"crypto/sha256"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
)

// rate is one counter in the ledger, which all servers share.
type rate struct {
	auth   *Auth
	name   string
	limit  int
	window time.Duration
	what   string
}

// newRate hashes who is counted, so that a name has one size and alphabet
// whatever a client typed.
func (a *Auth) newRate(what, who string, limit int, window time.Duration) rate {
	sum := sha256.Sum256(wire.Fields(what, who))
	return rate{auth: a, name: wire.Encode(sum[:idBytes]), limit: limit, window: window, what: what}
}

func (a *Auth) guessRate(what, who string) rate {
	return a.newRate(what, who, a.cfg.Limits.Guesses, a.cfg.Limits.GuessWindow)
}

func (c *call) addressRate(what string) rate {
	return c.newRate(what+" from this address", network(c.proxies.client(&c.req)), c.cfg.Limits.AttemptsPerMinute, time.Minute)
}

// take counts an attempt before it is made, so that parallel guesses cannot
// all slip in under the limit.
func (r rate) take(ctx context.Context) error {
	count, reset, err := r.auth.ledger.Count(ctx, r.auth.cfg.Now(), r.name, 1, r.window)
	if err != nil || count <= r.limit {
		return err
	}
	// An attempt that is turned away is no guess. Left on the count, a burst of
	// honest logins would lock their key for the whole window.
	r.giveBack(ctx)
	return rateLimited("too many "+r.what, max(reset, time.Second))
}

func isRateLimited(err error) bool { return err != nil && asRefusal(err).Code == CodeRateLimited }

// add counts without regard to the limit.
func (r rate) add(ctx context.Context, delta int) (count int, err error) {
	count, _, err = r.auth.ledger.Count(ctx, r.auth.cfg.Now(), r.name, delta, r.window)
	return count, err
}

// giveBack uncounts an attempt that was no wrong guess. If the ledger fails,
// the count stays too high, which is the safe side.
func (r rate) giveBack(ctx context.Context) {
	_, _ = r.add(context.WithoutCancel(ctx), -1)
}

// guard runs check as one attempt, which stays counted only if it was wrong.
func (r rate) guard(ctx context.Context, check func() error) error {
	if err := r.take(ctx); err != nil {
		return err
	}
	err := check()
	if err == nil || asRefusal(err).Code != CodeInvalidCredentials {
		r.giveBack(ctx)
	}
	return err
}
