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
	underWay [wire.HOTPWindow]context.Context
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
	if *slot != nil {
		select {
		case <-(*slot).Done():
		case <-ctx.Done():
			return 0, nil, ctx.Err()
		}
	}
	*slot, answered = context.WithTimeout(context.Background(), hotpPatience)
	h.next++
	return h.next - 1, answered, nil
}
