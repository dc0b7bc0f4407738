package core

import (
	"context"
	"reflect"
	"time"

	"github.com/otjwt/otjwt/core/internal/guard"
	"github.com/otjwt/otjwt/core/internal/password"
)

// Sweep does now what the Auth's goroutine does once a minute.
func (a *Auth) Sweep() { a.sweeper.Run(context.Background()) }

// HoldHashWorkers occupies every password worker until release is called.
func (a *Auth) HoldHashWorkers() (waiting func() int, release func()) {
	queue, workers := a.accounts().hasher.Queue, a.sessions.limits.PasswordWorkers
	for range workers {
		if err := queue.Acquire(context.Background(), password.KeyHolder(context.Background(), "")); err != nil {
			panic(err)
		}
	}
	return queue.Waiting, func() {
		for range workers {
			queue.Release()
		}
	}
}

// GateFor returns the gate that would stand before a store or a ledger.
func GateFor(backend any) *guard.Gate { return gateFor("", reflect.TypeOf(backend), time.Minute) }

// ErrUnfinished marks a change that is stored although its clean-up has failed.
var ErrUnfinished = errUnfinished

// WatchAccounts reports, from now on, whether the accounts part has been asked for.
func (a *Auth) WatchAccounts() (used func() bool) {
	build, asked := a.accounts, false
	a.accounts = func() *accounts { asked = true; return build() }
	return func() bool { return asked }
}

// WrapStore lets a test watch the store that the Auth has made for itself.
func (a *Auth) WrapStore(wrap func(Store) Store) { a.sessions.store = wrap(a.sessions.store) }
