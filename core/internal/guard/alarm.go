package guard

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

// Calls that begin within this fraction of the timeout share a deadline, and so a
// timer. One each would cost a tenth of the server's time for a request.
const alarmsPerTimeout = 256

// alarm rings once, at a deadline.
type alarm struct {
	at   time.Time
	rung chan struct{}
}

type alarms struct{ latest atomic.Pointer[alarm] }

// after returns an alarm that rings within timeout, and only a little earlier.
func (s *alarms) after(timeout time.Duration) *alarm {
	if a := s.latest.Load(); a != nil && time.Until(a.at) > timeout-timeout/alarmsPerTimeout {
		return a
	}
	a := &alarm{at: time.Now().Add(timeout), rung: make(chan struct{})}
	time.AfterFunc(timeout, func() { close(a.rung) })
	s.latest.Store(a)
	return a
}

// alarmContext ends with its parent or its alarm. It joins the two into one channel
// only if Done is called, which [Ends] avoids.
type alarmContext struct {
	context.Context
	alarm *alarm

	mu     sync.Mutex
	joined context.Context
	cancel context.CancelFunc
}

func (c *alarmContext) Deadline() (time.Time, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.joined != nil { // a goroutine may outlive the call, and must leave the parent alone
		return c.joined.Deadline()
	}
	if deadline, ok := c.Context.Deadline(); ok && deadline.Before(c.alarm.at) {
		return deadline, true
	}
	return c.alarm.at, true
}

func (c *alarmContext) Done() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.joined == nil {
		c.joined, c.cancel = context.WithDeadline(c.Context, c.alarm.at)
	}
	return c.joined.Done()
}

func (c *alarmContext) Err() error {
	select {
	case <-c.alarm.rung:
		return context.DeadlineExceeded
	default:
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.joined != nil && c.joined.Err() != nil {
		return c.joined.Err()
	}
	return c.Context.Err()
}

func (c *alarmContext) release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cancel != nil {
		c.cancel()
	}
}

// Ends is a cheaper ctx.Done for the party behind an inline gate: ctx has ended
// when either channel is closed.
func Ends(ctx context.Context) (cancelled, timedOut <-chan struct{}) {
	if c, ok := ctx.(*alarmContext); ok {
		return c.Context.Done(), c.alarm.rung
	}
	return ctx.Done(), nil
}
