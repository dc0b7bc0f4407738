package core

import (
	"context"
	"time"

	"github.com/otjwt/otjwt/core/internal/guard"
)

const (
	sweepEvery   = time.Minute
	sweepTimeout = 30 * time.Second
)

// chore is one part of the sweep. Each has a gate of its own, so that one that
// hangs or panics stops neither the others nor Close.
type chore struct {
	gate *guard.Gate
	run  func(context.Context) error
}

func (a *Auth) newChores() []chore {
	gate := func(name string) *guard.Gate { return guard.NewSerial(name, sweepTimeout, a.cfg.Limits.Timeout) }
	return []chore{
		{gate("cache"), func(context.Context) error { a.cache.Sweep(a.cfg.Now().UnixMilli(), nil); return nil }},
		{gate("ending sessions"), a.retryEndings},
		{gate("ledger"), func(ctx context.Context) error { return a.ledger.Sweep(ctx, a.cfg.Now()) }},
		{gate("store"), func(ctx context.Context) error { return a.store.Sweep(ctx, a.cfg.Now()) }},
	}
}

func (a *Auth) sweepUntilDone(ctx context.Context) {
	defer close(a.stopped)
	ticker := time.NewTicker(sweepEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			a.sweep(ctx)
		}
	}
}

func (a *Auth) sweep(ctx context.Context) {
	for _, chore := range a.chores {
		err := chore.gate.Do(ctx, "", chore.run)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			a.logFailure(ctx, "otjwt: sweep failed", err)
		}
	}
}
