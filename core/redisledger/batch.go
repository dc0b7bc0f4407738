package redisledger

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"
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
	deadline time.Time // the last of its callers'; zero if one has none
	lastID   string
	guess    *guess // nil if each script reads the replication id itself
	checked  bool   // by lane.watch
}

// takeBatch returns nil if nobody is waiting.
func takeBatch(q *queue) *batch {
	if q.first() == nil {
		return nil
	}
	b := &batch{attempts: make([]*attempt, 0, min(q.waiting.Len(), maxBatchCalls))}
	bytes := 0
	for a := q.first(); a != nil && len(b.attempts) < maxBatchCalls && bytes+a.bytes <= maxBatchBytes; a = q.first() {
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

// exchange gives every attempt its answer, and returns the driver's first error.
func (b *batch) exchange(node *redis.Client, witnessKeys []string) error {
	// No caller's context will do: its end would fail the others.
	ctx := context.Background()
	if node.Options().ContextTimeoutEnabled && !b.deadline.IsZero() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, b.deadline)
		defer cancel()
	}
	err := shield(func() error {
		if len(b.attempts) == 1 {
			return node.Process(ctx, b.attempts[0])
		}
		pipeline := node.Pipeline()
		if err := pipeline.BatchProcess(ctx, b.commands(ctx, witnessKeys)...); err != nil {
			return err
		}
		_, err := pipeline.Exec(ctx)
		return err
	})
	if err != nil {
		b.fail(err)
	}
	return err
}

func (b *batch) commands(ctx context.Context, witnessKeys []string) []redis.Cmder {
	commands, guessable := make([]redis.Cmder, 0, len(b.attempts)+1), 0
	for _, a := range b.attempts {
		if commands = append(commands, a); a.guessable {
			guessable++
		}
	}
	if guessable < 2 {
		return commands
	}
	b.guess = newGuess(ctx, b.lastID, witnessKeys)
	id := any(b.lastID)
	for _, a := range b.attempts {
		if a.guessable {
			a.guess, a.words[stampWord] = b.guess, id
		}
	}
	return append(commands, b.guess.witness)
}

// fail gives err to the commands that have no answer of their own.
func (b *batch) fail(err error) {
	fail := func(cmd *redis.Cmd) {
		if cmd.Val() == nil && cmd.Err() == nil {
			cmd.SetErr(err)
		}
	}
	for _, a := range b.attempts {
		fail(a.Cmd)
	}
	if b.guess != nil {
		fail(b.guess.witness)
	}
}
