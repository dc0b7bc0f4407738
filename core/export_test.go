package core

import (
	"context"
	"reflect"
	"time"

	"github.com/otjwt/otjwt/core/internal/guard"
)

// Sweep does now what the Auth's goroutine does once a minute.
func (a *Auth) Sweep() { a.sweep(context.Background()) }

// HoldHashWorkers occupies every password worker until release is called.
func (a *Auth) HoldHashWorkers() (waiting func() int, release func()) {
	queue, workers := a.passwords.queue, a.cfg.Limits.PasswordWorkers
	for range workers {
		if err := queue.Acquire(context.Background(), keyHolder(context.Background(), "")); err != nil {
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
