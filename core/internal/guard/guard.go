// Package guard calls code that the application supplied, which may be slow,
// ignore its context or panic.
package guard

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"
)

// Bounds on the calls that a [Gate] has running, abandoned or not.
const (
	MaxCalls         = 1024
	MaxCallsPerOwner = 128
)

var (
	errExited    = errors.New("the call ended its goroutine without an answer")
	errAbandoned = errors.New("the call is still running")
)

// Gate stands before one party: a store, a ledger or a hook.
type Gate struct {
	party   string
	timeout time.Duration
	grace   time.Duration // if not 0, the longest wait after the caller's context ends
	inline  *alarms       // nil unless calls run on the caller's goroutine
	slots   *slots        // nil in an inline gate, whose calls have no bound
}

// New returns a gate that gives each call a goroutine, and abandons it after timeout.
func New(party string, timeout time.Duration) *Gate {
	return &Gate{party: party, timeout: timeout, slots: newSlots(MaxCalls, MaxCallsPerOwner)}
}

// NewInline returns a gate for a party that is known to return when its context
// ends. It starts no goroutine.
func NewInline(party string, timeout time.Duration) *Gate {
	return &Gate{party: party, timeout: timeout, inline: new(alarms)}
}

// NewSerial returns a gate for a long chore. It runs one call at a time, and
// waits no longer than grace once the caller's context has ended.
func NewSerial(party string, timeout, grace time.Duration) *Gate {
	return &Gate{party: party, timeout: timeout, grace: grace, slots: newSlots(1, 1)}
}

// PerOwner returns a gate like g, but never inline and with bounds of its own: each
// owner has at most so many calls running.
func (g *Gate) PerOwner(calls int) *Gate {
	return &Gate{party: g.party, timeout: g.timeout, grace: g.grace, slots: newSlots(MaxCalls, calls)}
}

type answer[T any] struct {
	value T
	err   error
}

// Call returns what call does, or an error if it panics or takes too long. Calls
// with the same owner, unless that is empty, get only a share of the gate.
//
// call may outlive Call, so it must write nothing that the caller reads. When ctx
// ends, call is told but still waited for: its caller may have to finish a job.
func Call[T any](ctx context.Context, g *Gate, owner string, call func(context.Context) (T, error)) (T, error) {
	if g.IsInline() {
		return CallInline(ctx, g, call)
	}
	deadline := time.Now().Add(g.timeout)
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	release, err := g.slots.take(ctx, owner)
	if err != nil {
		return judge(g, deadline, answer[T]{err: err})
	}
	return judge(g, deadline, detached(ctx, g, deadline, release, call))
}

// IsInline reports whether g comes from [NewInline].
func (g *Gate) IsInline() bool { return g.inline != nil }

// CallInline is Call for an inline gate only. No goroutine gets call, so a closure
// need not be allocated for it.
func CallInline[T any](ctx context.Context, g *Gate, call func(context.Context) (T, error)) (T, error) {
	timed := &alarmContext{Context: ctx, alarm: g.inline.after(g.timeout)}
	defer timed.release()
	var a answer[T]
	a.fill(timed, call)
	return judge(g, timed.alarm.at, a)
}

// judge throws a late answer away, and names the party in an error.
func judge[T any](g *Gate, deadline time.Time, a answer[T]) (T, error) {
	if time.Until(deadline) <= 0 {
		a = answer[T]{err: g.late(a.err)}
	}
	if a.err != nil {
		return a.value, fmt.Errorf("%s: %w", g.party, a.err)
	}
	return a.value, nil
}

// Do is Call for a function without a result.
func (g *Gate) Do(ctx context.Context, owner string, call func(context.Context) error) error {
	_, err := Call(ctx, g, owner, func(ctx context.Context) (struct{}, error) { return struct{}{}, call(ctx) })
	return err
}

// Tell is Do for a listener, whose context never ends: it may hand that on to
// work of its own.
func (g *Gate) Tell(ctx context.Context, owner string, call func(context.Context)) error {
	return g.Do(context.WithoutCancel(ctx), owner, func(ctx context.Context) error {
		call(context.WithoutCancel(ctx))
		return nil
	})
}

// late keeps only the text of a late error, so that it cannot count as a verdict.
func (g *Gate) late(answer error) error {
	err := fmt.Errorf("%w: no answer within %v", context.DeadlineExceeded, g.timeout)
	if answer != nil {
		err = fmt.Errorf("%w (%s)", err, fmt.Sprint(answer))
	}
	return err
}

func detached[T any](ctx context.Context, g *Gate, deadline time.Time, release func(), call func(context.Context) (T, error)) answer[T] {
	lent, done := lend(ctx), make(chan answer[T], 1)
	go func() {
		a := answer[T]{err: errExited}
		defer func() { release(); done <- a }()
		a.fill(lent, call)
	}()
	select {
	case a := <-done:
		return a
	case <-ctx.Done():
	}
	wait := time.Until(deadline)
	if g.grace > 0 {
		wait = min(wait, g.grace)
	}
	// Many timers that are due at birth crash the race detector under synctest (go.dev/issue/78156).
	if wait > 0 {
		select {
		case a := <-done:
			return a
		case <-time.After(wait):
		}
	}
	select {
	case a := <-done:
		return a
	default:
		lent.takeBack()
		return answer[T]{err: errAbandoned}
	}
}

func (a *answer[T]) fill(ctx context.Context, call func(context.Context) (T, error)) {
	a.err = Recover(func() (err error) {
		a.value, err = call(ctx)
		return err
	})
}

// Recover returns call's error, or its panic as an error with the stack.
func Recover(call func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = fmt.Errorf("panic: %v\n%s", value, debug.Stack())
		}
	}()
	return call()
}
