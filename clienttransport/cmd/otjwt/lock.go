package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"
)

const (
	// The lock file is never deleted: two processes could then each hold one.
	lockFile = "lock"
	// lockWait outlasts a login and a logout that both run out of time.
	lockWait = 90 * time.Second
	lockPoll = 10 * time.Millisecond
)

var errLockHeld = errors.New("another otjwt holds the lock")

// locked runs work while no other otjwt uses the store. The system drops the
// lock if the process dies. No prompt and no API call may wait inside it.
func (s store) locked(ctx context.Context, work func() error) error {
	if err := os.MkdirAll(string(s), 0o700); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, lockWait, errLockHeld)
	defer cancel()
	for {
		lock, err := tryLock(s.path(lockFile))
		if err == nil {
			defer func() { _ = lock.Close() }()
			return work()
		}
		if errors.Is(err, errLockHeld) {
			err = context.Cause(ctx)
		}
		if err != nil {
			return fmt.Errorf("locking %s: %w", s.path(lockFile), err)
		}
		time.Sleep(lockPoll)
	}
}
