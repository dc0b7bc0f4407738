package watch

import (
	"context"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestMembersShareACheckAndLeaveNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g, checks := NewGroup[string](time.Second), 0
		failThird := func(context.Context) error {
			if checks++; checks == 3 {
				return io.EOF
			}
			return nil
		}
		parent, cancelParent := context.WithCancel(t.Context())
		first, _ := g.Join(parent, "a", failThird)
		second, _ := g.Join(t.Context(), "a", nil)
		cancelParent()
		time.Sleep(time.Minute)
		synctest.Wait()
		rig.Equal(t, []any{context.Cause(first), context.Cause(second), checks}, []any{context.Canceled, io.EOF, 3})

		later, cancel := g.Join(t.Context(), "a", func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() })
		time.Sleep(time.Minute)
		rig.OK(t, later.Err())
		cancel()
		synctest.Wait()
		rig.Equal(t, len(g.watches), 0)
	})
}

func TestCloseEndsAll(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := NewGroup[int](time.Second)
		before, _ := g.Join(t.Context(), 1, nil)
		g.Close(io.EOF)
		after, _ := g.Join(t.Context(), 2, nil)
		synctest.Wait()
		rig.Equal(t, []error{context.Cause(before), context.Cause(after)}, []error{io.EOF, io.EOF})
	})
}
