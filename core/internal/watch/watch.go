// Package watch ends contexts when a check that is repeated fails.
package watch

import (
	"context"
	"sync"
	"time"
)

// Group runs one goroutine for each key that has a context open.
type Group[K comparable] struct {
	period  time.Duration
	running sync.WaitGroup

	mu      sync.Mutex
	watches map[K]*watch
	closed  error
}

type watch struct {
	ctx     context.Context
	end     context.CancelCauseFunc
	members int
}

// NewGroup returns a group that checks each key once in each period.
func NewGroup[K comparable](period time.Duration) *Group[K] {
	return &Group[K]{period: period, watches: map[K]*watch{}}
}

// Join returns a child of ctx that ends with check's first error as its cause. Contexts
// with the same key share the check of the first. That must return when its context ends.
func (g *Group[K]) Join(ctx context.Context, key K, check func(context.Context) error) (context.Context, context.CancelFunc) {
	child, end := context.WithCancelCause(ctx)
	cancel := func() { end(nil) }
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed != nil {
		end(g.closed)
		return child, cancel
	}
	w := g.watches[key]
	if w == nil || w.ctx.Err() != nil {
		w = new(watch)
		w.ctx, w.end = context.WithCancelCause(context.Background())
		g.watches[key] = w
		g.running.Go(func() { w.run(g.period, check) })
	}
	w.members++
	unlink := context.AfterFunc(w.ctx, func() { end(context.Cause(w.ctx)) })
	context.AfterFunc(child, func() { unlink(); g.leave(key, w) })
	return child, cancel
}

func (w *watch) run(period time.Duration, check func(context.Context) error) {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	for w.ctx.Err() == nil {
		select {
		case <-w.ctx.Done():
		case <-ticker.C:
			if err := check(w.ctx); err != nil {
				w.end(err)
			}
		}
	}
}

func (g *Group[K]) leave(key K, w *watch) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if w.members--; w.members > 0 {
		return
	}
	if w.end(nil); g.watches[key] == w {
		delete(g.watches, key)
	}
}

// Close ends all contexts, also later ones, with cause, and waits for the checks.
func (g *Group[K]) Close(cause error) {
	g.mu.Lock()
	g.closed = cause
	for _, w := range g.watches {
		w.end(cause)
	}
	g.mu.Unlock()
	g.running.Wait()
}
