package redisledger

import "errors"

// Bounds on what waits for one node. The first quarter of a queue is open to all.
// Of the rest each key gets only a few places, so a flood on some sessions leaves
// room for the others. Reads of boxes stop at half: their keys can be invented.
const (
	maxQueued     = 16384
	maxQueueBytes = 16 << 20
	extraPerKey   = 4
)

var errQueueFull = errors.New("too many calls are waiting for this node: it is overloaded or does not answer")

// owner keeps a logout apart from its session's other calls, which a thief could make,
// and those apart from reading its boxes, which takes no more than a used token.
type owner struct {
	key          string
	logout, read bool
}

func (a *attempt) owner() owner { return owner{a.key, a.logout, a.script == nil} }

// queue is first in, first out. It is not safe for concurrent use.
type queue struct {
	first, last  *attempt
	calls, bytes int
	extras       map[owner]int
}

func (q *queue) push(a *attempt) error {
	calls, bytes := q.calls+1, q.bytes+a.bytes
	if calls > maxQueued || bytes > maxQueueBytes || a.owner().read && (calls > maxQueued/2 || bytes > maxQueueBytes/2) {
		return errQueueFull
	}
	// A charge that is refused would leave growth uncounted, and it takes many calls to cause one.
	if a.extra = !a.charging && (calls > maxQueued/4 || bytes > maxQueueBytes/4); a.extra {
		o := a.owner()
		if q.extras[o] >= extraPerKey {
			return errQueueFull
		}
		if q.extras == nil {
			q.extras = map[owner]int{}
		}
		q.extras[o]++
	}
	if a.previous = q.last; q.last == nil {
		q.first = a
	} else {
		q.last.next = a
	}
	a.queued, q.last, q.calls, q.bytes = true, a, calls, bytes
	return nil
}

// remove does nothing if a has already left.
func (q *queue) remove(a *attempt) {
	if !a.queued {
		return
	}
	if a.previous == nil {
		q.first = a.next
	} else {
		a.previous.next = a.next
	}
	if a.next == nil {
		q.last = a.previous
	} else {
		a.next.previous = a.previous
	}
	a.queued, a.previous, a.next = false, nil, nil
	q.calls, q.bytes = q.calls-1, q.bytes-a.bytes
	if o := a.owner(); a.extra {
		if q.extras[o]--; q.extras[o] == 0 {
			delete(q.extras, o)
		}
	}
}
