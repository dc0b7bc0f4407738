package redisledger

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core/internal/bell"
)

const (
	// A batch that two checks in a row find unanswered has stalled. The next one
	// then leaves on another connection, since only that one may be dead.
	stallCheck = 50 * time.Millisecond
	maxBatches = 8 // under way to one node
)

var errRerouted = errors.New("the node was replaced before the call was sent")

// lane carries calls to one node. While one batch is under way, the next gathers.
// Its goroutines end within two checks of the last batch.
//
// The driver's AutoPipeline cannot do this job: it sends a call whose context has
// ended, keeps goroutines until it is closed, and cannot merge calls into one script.
//
// A batch never runs on a caller's goroutine, since neither the driver nor its hooks
// can be cancelled. While calls come one at a time, bells make that detour cheap.
type lane struct {
	node *redis.Client
	// merges says that the node takes a script on keys of different slots.
	merges atomic.Bool
	// trouble, unless nil, hears of a key whose call has stalled or not got through.
	trouble func(key string)

	mu       sync.Mutex
	queue    queue
	current  *batch // the one that the queue waits for
	batches  int    // under way, stalled or not
	watching bool   // a check is due
	// spare, unless nil, reaches a goroutine that has no batch. A new one would
	// first have to grow its stack, which costs as much as the call.
	spare     chan *batch
	spareBell *bell.Bell // unless nil, that goroutine waits for this first
}

// send returns when a has its answer or ctx ends.
func (l *lane) send(ctx context.Context, a *attempt) error {
	a.answered = make(chan struct{})
	l.mu.Lock()
	err := l.queue.push(a)
	quiet := l.spareBell != nil
	l.start()
	var answered *bell.Bell
	if quiet {
		answered = l.current.bellFor(a)
	}
	jammed := l.current == nil && l.batches == maxBatches
	l.mu.Unlock()
	if jammed && l.trouble != nil {
		l.trouble(a.key)
	}
	if err != nil {
		return err
	}
	answered.Wait()
	select {
	case <-a.answered:
		return a.err
	case <-a.cancelled:
	case <-a.timedOut:
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.queue.remove(a)
	return ctx.Err()
}

// start needs l.mu.
func (l *lane) start() {
	switch b := l.next(); {
	case b == nil:
	case l.spare != nil:
		l.wakeSpare(b)
	default:
		go l.run(b)
	}
}

// wakeSpare ends the goroutine if b is nil. It needs l.mu.
func (l *lane) wakeSpare(b *batch) {
	l.spare <- b
	l.spareBell.Ring()
	l.spare, l.spareBell = nil, nil
}

// next returns a batch if one may leave. It needs l.mu.
func (l *lane) next() *batch {
	if l.current != nil || l.batches == maxBatches {
		return nil
	}
	if l.current = takeBatch(&l.queue); l.current == nil {
		return nil
	}
	l.batches++
	if !l.watching {
		l.watching = true
		time.AfterFunc(stallCheck, l.watch)
	}
	return l.current
}

func (l *lane) run(b *batch) {
	defer func() {
		if b != nil { // a hook has ended the goroutine
			for _, a := range b.attempts {
				a.err = errHook
			}
			go func() { l.run(l.finish(b, make(chan *batch, 1))) }()
		}
	}()
	for inbox := make(chan *batch, 1); b != nil; b = l.finish(b, inbox) {
		if err := b.exchange(l.node, l.merges.Load()); l.trouble != nil && isTrouble(err) {
			l.trouble(b.attempts[0].key)
		}
	}
}

// finish hands out b's answers and returns the next batch, or nil if the lane stays idle.
func (l *lane) finish(b *batch, inbox chan *batch) *batch {
	for _, a := range b.attempts {
		close(a.answered)
	}
	l.mu.Lock()
	b.takeBell().Ring()
	if l.batches--; l.current == b {
		l.current = nil
	}
	next := l.next()
	if next != nil || l.spare != nil || !l.watching {
		l.mu.Unlock()
		return next
	}
	var called *bell.Bell
	if len(b.attempts) == 1 {
		called = bell.Take()
	}
	l.spare, l.spareBell = inbox, called
	l.mu.Unlock()
	called.Wait()
	return <-inbox
}

// watch is one timer for many batches, which is cheaper than one for each.
func (l *lane) watch() {
	l.mu.Lock()
	b := l.current
	stalled := b != nil && b.checked
	if l.watching = b != nil && !stalled; l.watching {
		b.checked = true
		b.takeBell().RingNow() // its caller may have been cancelled
		time.AfterFunc(stallCheck, l.watch)
	} else {
		l.current = nil
		l.start()
	}
	if l.spare != nil && !l.watching {
		l.wakeSpare(nil)
	}
	l.mu.Unlock()
	if stalled && l.trouble != nil {
		l.trouble(b.attempts[0].key)
	}
}

// reroute sends the calls that are still waiting back to their callers.
func (l *lane) reroute() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for a := l.queue.first; a != nil; a = l.queue.first {
		l.queue.remove(a)
		a.err = errRerouted
		close(a.answered)
	}
}

func (l *lane) idle() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.batches == 0 && !l.watching
}
