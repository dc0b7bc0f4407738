package guard

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/otjwt/otjwt/internal/test/rig"
)

type key struct{}

// reusedContext is like the contexts of Gin and Fiber.
type reusedContext struct {
	context.Context
	user string
}

func (c *reusedContext) Value(k any) any {
	if k == (key{}) {
		return c.user
	}
	return nil
}

func TestAbandonedCallCannotReadTheNextRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, ctx, seen := New("hook", time.Second), &reusedContext{context.Background(), "first"}, make(chan any, 2)
		rig.Is(t, g.Do(ctx, "owner", func(ctx context.Context) error {
			seen <- ctx.Value(key{})
			time.Sleep(time.Minute)
			seen <- ctx.Value(key{})
			return nil
		}), context.DeadlineExceeded)
		ctx.user = "second"
		rig.Equal(t, []any{<-seen, <-seen}, []any{"first", nil})
		synctest.Wait()
		rig.Equal(t, len(g.slots.all)+len(g.slots.owners), 0)
	})
}

func TestCallIsWaitedForAfterItsCallerHangsUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, hangUp := context.WithCancel(t.Context())
		rig.OK(t, New("store", time.Minute).Do(ctx, "", func(ctx context.Context) error {
			hangUp()
			<-ctx.Done()
			time.Sleep(time.Second)
			return nil
		}))
	})
}

func TestListenerKeepsItsContext(t *testing.T) {
	ctx, hangUp := context.WithCancel(context.WithValue(t.Context(), key{}, "trace"))
	hangUp()
	var kept context.Context
	rig.OK(t, New("hook", time.Minute).Tell(ctx, "", func(ctx context.Context) { kept = ctx }))
	rig.Equal(t, []any{kept.Err(), kept.Value(key{})}, []any{nil, "trace"})
}

func TestInlineCallIsNoSuccessIfLateOrPanicking(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewInline("store", time.Second)
		rig.Is(t, g.Do(t.Context(), "", func(context.Context) error { time.Sleep(time.Minute); return nil }), context.DeadlineExceeded)
		rig.Contains(t, g.Do(t.Context(), "", func(context.Context) error { panic("driver") }), "store: panic: driver")
	})
}
