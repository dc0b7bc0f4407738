package clienttransport

import (
	"context"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
)

// hotpPatience is how long an unanswered request holds later ones back. After
// that the server has most likely accepted it, and its handler is just slow.
const hotpPatience = 2 * time.Second

// hotpCounter hands out counters so that parallel requests stay inside the
// server's window: none is given a whole window ahead of one still under way.
type hotpCounter struct {
	turn     chan struct{} // a lock that can be waited for with a context
	next     uint64
	underWay [wire.HOTPWindow]hotpRequest
}

type hotpRequest struct {
	sent     time.Time
	answered chan struct{}
}

func newHOTPCounter() *hotpCounter { return &hotpCounter{turn: make(chan struct{}, 1)} }

func (h *hotpCounter) take(ctx context.Context) (counter uint64, answered func(), err error) {
	select {
	case h.turn <- struct{}{}:
		defer func() { <-h.turn }()
	case <-ctx.Done():
		return 0, nil, ctx.Err()
	}
	slot := &h.underWay[h.next%wire.HOTPWindow]
	if err := slot.wait(ctx); err != nil {
		return 0, nil, err
	}
	done := make(chan struct{})
	*slot = hotpRequest{time.Now(), done}
	h.next++
	return h.next - 1, func() { close(done) }, nil
}

func (r hotpRequest) wait(ctx context.Context) error {
	if r.answered == nil {
		return nil
	}
	select {
	case <-r.answered: // nearly always, and then no timer is needed
		return nil
	default:
	}
	if left := hotpPatience - time.Since(r.sent); left > 0 {
		select {
		case <-r.answered:
		case <-time.After(left):
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}
