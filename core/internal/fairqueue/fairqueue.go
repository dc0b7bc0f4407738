// Package fairqueue hands out a few workers so that those who ask for many
// turns do not delay those who ask for one.
package fairqueue

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

// Bounds of a [Queue].
const (
	MaxWaiting = 256
	// MaxStrangers leaves room for those who have proved a key.
	MaxStrangers = 32
	MaxWait      = 10 * time.Second
)

// ErrBusy says that the queue had no room, or that the wait was too long.
var ErrBusy = errors.New("the queue is full or too slow")

// Client says who wants a turn.
type Client struct {
	Network, Subject string
	Stranger         bool
}

// Queue serves in rounds. A network or a subject has one turn in each, and a
// full queue turns away whoever is furthest from a turn.
type Queue struct {
	mu      sync.Mutex
	idle    int
	round   uint64    // that of the last turn
	waiting []*waiter // by round, then by arrival
}

type waiter struct {
	Client
	round  uint64
	answer chan error // nil hands over a worker
}

// New returns a queue for so many workers.
func New(workers int) *Queue { return &Queue{idle: workers} }

// Waiting returns the length of the queue.
func (q *Queue) Waiting() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.waiting)
}

// Acquire waits for a worker. Unless it fails, call Release afterwards.
func (q *Queue) Acquire(ctx context.Context, client Client) error {
	w := q.join(client)
	select {
	case err := <-w.answer:
		return err
	case <-time.After(MaxWait):
		q.giveUp(w, ErrBusy)
	case <-ctx.Done():
		q.giveUp(w, ctx.Err())
	}
	return <-w.answer // its turn may have come meanwhile
}

// Release hands a worker to the next in line.
func (q *Queue) Release() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		q.idle++
		return
	}
	q.round = q.waiting[0].round
	q.answer(0, nil)
}

func (q *Queue) join(client Client) *waiter {
	q.mu.Lock()
	defer q.mu.Unlock()
	w := &waiter{Client: client, round: q.round + 1, answer: make(chan error, 1)}
	if q.idle > 0 {
		q.idle--
		w.answer <- nil
		return w
	}
	place := 0
	for i, other := range q.waiting {
		if other.Network == w.Network || other.Subject == w.Subject {
			w.round = max(w.round, other.round+1)
		}
		if other.round <= w.round {
			place = i + 1
		}
	}
	q.waiting = slices.Insert(q.waiting, place, w)
	q.trim()
	return w
}

func (q *Queue) trim() {
	strangers := 0
	for i, w := range q.waiting {
		if w.Stranger {
			strangers++
		}
		if strangers > MaxStrangers || i == MaxWaiting {
			q.answer(i, ErrBusy)
			return
		}
	}
}

func (q *Queue) giveUp(w *waiter, why error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if i := slices.Index(q.waiting, w); i >= 0 {
		q.answer(i, why)
	}
}

func (q *Queue) answer(i int, err error) {
	q.waiting[i].answer <- err
	q.waiting = slices.Delete(q.waiting, i, i+1)
}
