// Package bell wakes a goroutine without waking a thread.
//
// Whenever a channel wakes a goroutine, Go also wakes an idle thread to look for
// work. If the sender is about to wait, that thread finds none, and on a quiet
// server this is a large part of what a call to Redis costs. A bell goes through the
// network poller instead, so the sender's own thread hears it once it is free.
//
// A bell carries no data, and is only a cheaper way to wait: its user must have
// another, such as a channel, for when [Take] returns nil.
package bell

import (
	"sync"
	"sync/atomic"
	"time"
)

// maxBells is how many the process can have. Each keeps a file descriptor for good.
const maxBells = 16

// Bell is for one Ring and one Wait, in either order.
type Bell struct {
	signal *signal
	rungAt atomic.Int64 // see clock; 0 until it is rung
}

var began = time.Now()

// clock is monotonic, and never 0.
func clock() time.Duration { return time.Since(began) + 1 }

// stock is one for the process, like the threads that it spares.
var stock struct {
	sync.Mutex
	free []*Bell
	made int
	rest rest
}

// Take returns nil if a bell has just been late, all bells are in use, or the system has none.
func Take() *Bell {
	now := time.Now()
	// A synctest bubble has no monotonic clock, and Wait would stop its time for good.
	if now == now.Round(0) { //nolint:staticcheck // Equal ignores the monotonic reading
		return nil
	}
	stock.Lock()
	defer stock.Unlock()
	switch last := len(stock.free) - 1; {
	case now.Sub(began) < stock.rest.until:
	case last >= 0:
		b := stock.free[last]
		stock.free = stock.free[:last]
		return b
	case stock.made < maxBells:
		if s, err := newSignal(); err == nil {
			stock.made++
			return &Bell{signal: s}
		}
		stock.rest.until = clock() + maxRest
	}
	return nil
}

// Ring never blocks. On a nil Bell it does nothing.
func (b *Bell) Ring() {
	if b != nil {
		b.rungAt.Store(int64(clock()))
		b.signal.send()
	}
}

// RingNow is Ring with the cost and the speed of a channel, however busy the process is.
func (b *Bell) RingNow() {
	if b != nil {
		b.rungAt.Store(int64(clock()))
		b.signal.interrupt()
	}
}

// Wait returns once b has been rung, and gives b back. On a nil Bell it does nothing.
func (b *Bell) Wait() {
	if b == nil || b.signal.await(b.rung) != nil { // a broken one is not used again
		return
	}
	now := clock()
	delay := now - time.Duration(b.rungAt.Swap(0))
	stock.Lock()
	defer stock.Unlock()
	stock.rest.heard(now, delay)
	stock.free = append(stock.free, b)
}

func (b *Bell) rung() bool { return b.rungAt.Load() != 0 }
