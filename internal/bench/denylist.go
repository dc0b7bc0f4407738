package main

import (
	"context"
	"errors"
	"runtime"
	"sync"

	"github.com/redis/go-redis/v9"
)

const denyPrefix = "denied:"

var errDenied = errors.New("the token is on the deny-list")

// directDenyList gives a bearer token its logout in the usual way: one EXISTS
// for each request.
type directDenyList struct{ client redis.Cmdable }

func (l directDenyList) check(ctx context.Context, id string) error {
	found, err := l.client.Exists(ctx, denyPrefix+id).Result()
	if found > 0 {
		return errDenied
	}
	return err
}

// batchedDenyList shares round trips. A call that finds it idle asks at once;
// those that arrive in the meantime go together as one MGET.
type batchedDenyList struct {
	direct directDenyList

	mu      sync.Mutex
	busy    bool
	waiting *lookUps
}

type lookUps struct {
	keys  []string
	done  chan struct{}
	found []any // nil for a key that is missing
	err   error
}

func newBatchedDenyList(client redis.Cmdable) *batchedDenyList {
	return &batchedDenyList{direct: directDenyList{client}}
}

func (l *batchedDenyList) check(ctx context.Context, id string) error {
	batch, place := l.join(id)
	if batch == nil {
		err := l.direct.check(ctx, id)
		if next := l.take(); next != nil {
			go l.drain(next)
		}
		return err
	}
	select {
	case <-batch.done:
	case <-ctx.Done():
		return ctx.Err()
	}
	if batch.err == nil && batch.found[place] != nil {
		return errDenied
	}
	return batch.err
}

// join returns nil to a caller that is to ask for itself.
func (l *batchedDenyList) join(id string) (batch *lookUps, place int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.busy {
		l.busy = true
		return nil, 0
	}
	if l.waiting == nil {
		l.waiting = &lookUps{keys: make([]string, 0, manyInFlight), done: make(chan struct{})}
	}
	l.waiting.keys = append(l.waiting.keys, denyPrefix+id)
	return l.waiting, len(l.waiting.keys) - 1
}

// take returns what has gathered. If that is nothing, the list is idle again.
func (l *batchedDenyList) take() (batch *lookUps) {
	l.mu.Lock()
	defer l.mu.Unlock()
	batch, l.waiting = l.waiting, nil
	l.busy = batch != nil
	return batch
}

func (l *batchedDenyList) drain(batch *lookUps) {
	for ; batch != nil; batch = l.take() {
		batch.found, batch.err = l.direct.client.MGet(ctx, batch.keys...).Result()
		close(batch.done)
		runtime.Gosched() // requests that are ready to run join the next batch
	}
}
