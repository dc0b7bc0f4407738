package guard

import (
	"context"
	"sync"
	"time"
)

// lentContext keeps an abandoned call away from its request's context, which
// Gin and Fiber reuse for the next request.
type lentContext struct {
	context.Context // has a deadline, and Done and Err of its own
	deadline        time.Time

	mu        sync.RWMutex
	takenBack bool
}

func lend(ctx context.Context) *lentContext {
	deadline, _ := ctx.Deadline()
	return &lentContext{Context: ctx, deadline: deadline}
}

func (c *lentContext) Deadline() (time.Time, bool) { return c.deadline, true }

func (c *lentContext) Value(key any) any {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.takenBack {
		return nil
	}
	return c.Context.Value(key)
}

func (c *lentContext) takeBack() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.takenBack = true
}
