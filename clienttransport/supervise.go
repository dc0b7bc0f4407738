package clienttransport

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"
)

// grace lets a callback that heeds its context report its own error.
const grace = 100 * time.Millisecond

// callback names a piece of the application's code, for errors.
type callback string

const (
	callbackLogin callback = "Config.Login"
	callbackLoad  callback = "Config.KeyStore's Load"
	callbackSave  callback = "Config.KeyStore's Save"
	callbackBase  callback = "Config.Base"
)

// watch knows which callback a piece of supervised work is in.
type watch struct{ current atomic.Pointer[callback] }

type watchKey struct{}

func (w *watch) String() string {
	if name := w.current.Load(); name != nil {
		return string(*name)
	}
	return "Config.Now or the Transport itself"
}

// callOut runs the application's code under its name.
func callOut[T any](ctx context.Context, name callback, call func(context.Context) (T, error)) (T, error) {
	w, watched := ctx.Value(watchKey{}).(*watch)
	if !watched {
		return call(ctx)
	}
	outer := w.current.Swap(&name)
	out, err := call(ctx)
	w.current.Store(outer) // not deferred: after a panic, the name must still be there
	return out, err
}

// supervise runs work that calls the application's code, and returns in time
// whatever that does: block, panic or end its goroutine. A goroutine cannot be
// stopped, so work may go on. If it then succeeds, late gets its result.
func supervise[T any](ctx context.Context, timeout time.Duration, work func(context.Context) (T, error), late func(T)) (T, error) {
	type result struct {
		out T
		err error
	}
	w := new(watch)
	ctx, cancel := context.WithTimeout(context.WithValue(ctx, watchKey{}, w), timeout)
	defer cancel()
	results, gaveUp := make(chan result), make(chan struct{})
	go func() {
		var r result
		returned := false
		defer func() {
			if !returned {
				r.err = fmt.Errorf("otjwt: %v %w", w, crash(recover()))
			}
			select {
			case results <- r:
			case <-gaveUp:
				if r.err == nil && late != nil {
					late(r.out)
				}
			}
		}()
		r.out, r.err = work(ctx)
		returned = true
	}()

	select {
	case r := <-results:
		return r.out, r.err
	case <-ctx.Done():
	}
	select {
	case r := <-results:
		return r.out, r.err
	case <-time.After(grace):
	}
	close(gaveUp)
	var nothing T
	return nothing, fmt.Errorf("otjwt: %v did not return in time (%w): it must heed its context, and pass it to any request that it "+
		"makes through this Transport, or that request waits for the login itself; if it is just slow, raise Config.Timeout", w, context.Cause(ctx))
}

// superviseErr is supervise for work that has no result.
func superviseErr(ctx context.Context, timeout time.Duration, work func(context.Context) error) error {
	_, err := supervise(ctx, timeout, func(ctx context.Context) (none, error) { return none{}, work(ctx) }, nil)
	return err
}

// crash describes what recover gave for a call that did not return.
func crash(recovered any) error {
	if recovered == nil {
		return errGoexit
	}
	return fmt.Errorf("panicked: %v", recovered)
}
