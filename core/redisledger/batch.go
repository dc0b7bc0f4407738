package redisledger

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core/internal/bell"
)

// Bounds on one round trip.
const (
	maxBatchCalls = 256
	maxBatchBytes = 2 * maxRequestBytes
)

// batch is the calls that share a round trip. It is a pipeline and no transaction:
// each call succeeds or fails by itself, also on a full Redis.
type batch struct {
	attempts []*attempt
	deadline time.Time  // the last of its callers'; zero if one has none
	checked  bool       // by lane.watch
	bell     *bell.Bell // unless nil, its only caller waits for this; see bellFor
}

// takeBatch returns nil if nobody is waiting.
func takeBatch(q *queue) *batch {
	if q.first == nil {
		return nil
	}
	b := &batch{attempts: make([]*attempt, 0, min(q.calls, maxBatchCalls))}
	bytes := 0
	for a := q.first; a != nil && len(b.attempts) < maxBatchCalls && bytes+a.bytes <= maxBatchBytes; a = q.first {
		if q.remove(a); a.abandoned() {
			continue
		}
		if len(b.attempts) == 0 || !b.deadline.IsZero() && (a.deadline.IsZero() || a.deadline.After(b.deadline)) {
			b.deadline = a.deadline
		}
		b.attempts, bytes = append(b.attempts, a), bytes+a.bytes
	}
	if len(b.attempts) == 0 {
		return nil
	}
	return b
}

// bellFor may return a bell if a is all that b holds. It rings with the answer or at the
// lane's next check. Until then the caller does not see its context end, so none is given
// to one whose deadline is near. It needs the lane's lock, and b may be nil.
func (b *batch) bellFor(a *attempt) *bell.Bell {
	if b == nil || len(b.attempts) != 1 || b.attempts[0] != a || !a.deadline.IsZero() && time.Until(a.deadline) < stallCheck {
		return nil
	}
	b.bell = bell.Take()
	return b.bell
}

// takeBell returns nil the second time, since a bell rings once. It needs the lane's lock.
func (b *batch) takeBell() (taken *bell.Bell) {
	taken, b.bell = b.bell, nil
	return taken
}

// exchange gives every attempt its answer, and returns the driver's first error.
func (b *batch) exchange(node *redis.Client, merge bool) error {
	// No caller's context will do: its end would fail the others.
	ctx := context.Background()
	if node.Options().ContextTimeoutEnabled && !b.deadline.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, b.deadline)
		defer cancel()
	}
	commands := b.commands(merge)
	err := shield(func() error {
		if len(commands) == 1 {
			return node.Process(ctx, commands[0])
		}
		pipeline := node.Pipeline()
		for _, c := range commands {
			if err := pipeline.Process(ctx, c); err != nil {
				return err
			}
		}
		_, err := pipeline.Exec(ctx)
		return err
	})
	for _, c := range commands {
		c.deliver(err)
	}
	return err
}

// commands puts merged spends first. The driver judges a connection by the first
// reply, and theirs shows if the node has become a replica.
func (b *batch) commands(merge bool) []*command {
	if len(b.attempts) == 1 {
		return []*command{newCommand(b.attempts)}
	}
	commands, spends := make([]*command, 1, 1+len(b.attempts)), make([]*attempt, 0, len(b.attempts))
	for i, a := range b.attempts {
		if merge && a.spend != nil && !a.alone {
			spends = append(spends, a)
		} else {
			commands = append(commands, newCommand(b.attempts[i:i+1]))
		}
	}
	if len(spends) == 0 {
		return commands[1:]
	}
	commands[0] = newCommand(spends)
	return commands
}
