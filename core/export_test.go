package core

import "context"

// Sweep does now what the Auth's goroutine does once a minute.
func (a *Auth) Sweep() { a.sweep(context.Background()) }

// HoldHashWorkers occupies every password worker until release is called.
func (a *Auth) HoldHashWorkers() (waiting func() int, release func()) {
	workers := a.passwords.workers
	for range cap(workers) {
		workers <- struct{}{}
	}
	return func() int { return int(a.passwords.waiting.Load()) }, func() {
		for range cap(workers) {
			<-workers
		}
	}
}
