package redisledger

import (
	"container/list"
	"errors"
)

// Bounds on what waits for one node. The first quarter of a queue is open to all.
// Of the rest each key gets only a few places, so a flood on some sessions leaves
// room for the others.
const (
	maxQueued     = 16384
	maxQueueBytes = 16 << 20
	extraPerKey   = 4
)

var errQueueFull = errors.New("too many calls are waiting for this node: it is overloaded or does not answer")

// owner keeps a logout apart from its session's other calls, which a thief could make.
type owner struct {
	key    string
	logout bool
}

// queue is first in, first out. It is not safe for concurrent use.
type queue struct {
	waiting list.List // of *attempt
	bytes   int
	extras  map[owner]int
}

func (q *queue) push(a *attempt) error {
	calls, bytes := q.waiting.Len()+1, q.bytes+a.bytes
	if a.extra = calls > maxQueued/4 || bytes > maxQueueBytes/4; a.extra {
		o := owner{a.key, a.logout}
		if calls > maxQueued || bytes > maxQueueBytes || q.extras[o] >= extraPerKey {
			return errQueueFull
		}
		if q.extras == nil {
			q.extras = map[owner]int{}
		}
		q.extras[o]++
	}
	a.place, q.bytes = q.waiting.PushBack(a), bytes
	return nil
}

// first returns nil if the queue is empty.
func (q *queue) first() (a *attempt) {
	if place := q.waiting.Front(); place != nil {
		a, _ = place.Value.(*attempt)
	}
	return a
}

// remove does nothing if a has already left.
func (q *queue) remove(a *attempt) {
	if a.place == nil {
		return
	}
	q.waiting.Remove(a.place)
	a.place, q.bytes = nil, q.bytes-a.bytes
	if o := (owner{a.key, a.logout}); a.extra {
		if q.extras[o]--; q.extras[o] == 0 {
			delete(q.extras, o)
		}
	}
}
