package redisledger

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core/internal/guard"
)

const (
	maxRequestBytes = 64 << 10
	maxAttempts     = 4 // all but the last of which Redis has not run
)

// request is one command on one key. Its words may be read after the caller has
// returned, so none may share memory with the caller's.
type request struct {
	key       string
	words     []any
	script    *script // nil for a plain command
	guessable bool    // its stamp may be replaced by a guess
	logout    bool
}

// size is about how many bytes the request takes.
func (r *request) size() (n int) {
	for _, word := range r.words {
		n += 16
		switch word := word.(type) {
		case string:
			n += len(word)
		case []byte:
			n += len(word)
		}
	}
	return n
}

// attempt is a request on its way to Redis, and then its answer.
type attempt struct {
	*redis.Cmd
	request
	ended    <-chan struct{} // with the caller's context
	deadline time.Time
	answered chan struct{}
	guess    *guess

	bytes int
	place *list.Element // in the queue; nil once it has left
	extra bool          // it joined a crowded queue
}

// NoRetry turns off the driver's retries. After a lost reply, a second Spend
// would find the mark of the first and call an honest request a replay.
func (*attempt) NoRetry() bool { return true }

// Args is what the driver writes, perhaps after a long wait for a connection. If
// the caller has given up by then, a harmless read keeps its place in the batch.
func (a *attempt) Args() []any {
	if a.abandoned() {
		return []any{"pttl", a.key}
	}
	return a.words
}

func (a *attempt) abandoned() bool {
	select {
	case <-a.ended:
		return true
	default:
		return false
	}
}

// send repeats a request only if it is certain that Redis has not run it.
func (l *Ledger) send(ctx context.Context, r request) (*attempt, error) {
	var err error
	redirected := false
	for range maxAttempts {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		a := &attempt{Cmd: redis.NewCmd(context.Background(), r.words...), request: r, ended: ctx.Done(), bytes: r.size()}
		a.deadline, _ = ctx.Deadline()
		switch {
		case a.bytes > maxRequestBytes:
			return nil, fmt.Errorf("the call has %d bytes, and may have %d: shorten its ids or KeyPrefix", a.bytes, maxRequestBytes)
		case redirected:
			err = await(ctx, func() error { return l.cluster.client.Process(ctx, a) })
		case l.cluster != nil:
			err = l.cluster.send(ctx, a)
		default:
			err = l.single.send(ctx, a)
		}
		switch {
		case a.abandoned(): // the answer may be to the stand-in from Args
			return nil, ctx.Err()
		case err == nil:
			return a, nil
		}
		r.words = slices.Clone(r.words)
		if r.guessable {
			r.words[stampWord] = readStamp
		}
		switch {
		case r.script != nil && redis.HasErrorPrefix(err, "NOSCRIPT"):
			r.words[0], r.words[1] = "eval", r.script.source
		case l.cluster != nil && isRedirect(err):
			redirected = true
		case !errors.Is(err, errRerouted):
			return nil, err
		}
	}
	return nil, err
}

// await stops waiting for call when ctx ends. The driver ignores deadlines
// unless it is told otherwise, and cancellation in any case. Its pool bounds
// how many calls can be left behind, since the wait for a connection does end.
func await(ctx context.Context, call func() error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	done := make(chan error, 1)
	go func() { done <- shield(call) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

var errHook = errors.New("a hook of the client failed")

// shield turns a panic into an error: the driver runs the application's hooks.
func shield(call func() error) (err error) {
	if failure := guard.Recover(func() error { err = call(); return nil }); failure != nil {
		return fmt.Errorf("%w: %w", errHook, failure)
	}
	return err
}
