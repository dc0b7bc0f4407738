package redisledger

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core/internal/guard"
)

const (
	maxRequestBytes = 64 << 10
	maxAttempts     = 5
)

// request is one call on one key. It may be read after the caller has returned, so
// no part of it may share memory with the caller's.
type request struct {
	script *script // nil for HMGET
	key    string
	args   []any
	spend  []byte // a record for spend.lua, which follows args
	growth growth

	logout     bool
	charging   bool // it holds a subject to its share
	withSource bool // the node lacked the script
	alone      bool // not to be merged with other spends
}

// size is about how many bytes the request takes.
func (r *request) size() int {
	const overhead, perArg = 96, 16
	n := overhead + len(r.key) + len(r.spend) + perArg*len(r.args)
	for _, arg := range r.args {
		switch arg := arg.(type) {
		case string:
			n += len(arg)
		case []byte:
			n += len(arg)
		}
	}
	if r.withSource {
		n += len(r.script.source)
	}
	return n
}

// attempt is a request on its way to Redis, and then its answer.
type attempt struct {
	request
	cancelled, timedOut <-chan struct{} // see guard.Ends
	deadline            time.Time
	bytes               int

	previous, next *attempt // in the queue
	queued         bool
	extra          bool // it joined a crowded queue

	answered chan struct{}
	reply    any
	err      error
	charged  chan error // nil unless the reply has started a charge
}

func (a *attempt) abandoned() bool {
	return closed(a.cancelled) || closed(a.timedOut)
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// send repeats a request only if it is certain that Redis has not carried it out.
func (l *Ledger) send(ctx context.Context, r request) (reply any, err error) {
	redirected := false
	for range maxAttempts {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		a := &attempt{request: r, bytes: r.size()}
		a.cancelled, a.timedOut = guard.Ends(ctx)
		a.deadline, _ = ctx.Deadline()
		switch {
		case a.bytes > maxRequestBytes:
			return nil, fmt.Errorf("the call has %d bytes, and may have %d: shorten its ids or KeyPrefix", a.bytes, maxRequestBytes)
		case redirected:
			err = l.cluster.follow(ctx, a)
		case l.cluster != nil:
			err = l.cluster.send(ctx, a)
		default:
			err = l.single.send(ctx, a)
		}
		switch {
		case a.abandoned(): // so it may have been left out of its command
			return nil, ctx.Err()
		case err == nil && a.charged == nil:
			return a.reply, nil
		case err == nil:
			return a.reply, a.awaitCharge(ctx)
		case r.script != nil && redis.HasErrorPrefix(err, "NOSCRIPT"):
			r.withSource = true
		case l.cluster != nil && isRedirect(err):
			redirected = true
		case l.single != nil && redis.HasErrorPrefix(err, "CROSSSLOT"): // it is a Cluster in disguise
			l.single.merges.Store(false)
		case errors.Is(err, errAskAlone):
			r.alone = true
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
