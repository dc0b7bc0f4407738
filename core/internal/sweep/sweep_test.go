package sweep

import (
	"context"
	"fmt"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestChoreThatPanicsStopsNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var failures, runs, retries int
		s := Start(time.Second, func(context.Context, error) { failures++ },
			Chore{Name: "first", Run: func(context.Context) error { panic("broken") }},
			Chore{Name: "second", Run: func(context.Context) error { runs++; return nil }},
			Chore{Name: "third", Often: true, Run: func(context.Context) error { retries++; return nil }})
		time.Sleep(2*every + time.Second)
		s.Close()
		rig.Equal(t, []int{failures, runs, retries}, []int{2, 2, 24})
	})
}

func TestLongChoreDelaysNoFrequentOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		retries := 0
		s := Start(time.Second, func(context.Context, error) {},
			Chore{Name: "long", Run: func(ctx context.Context) error { <-ctx.Done(); return nil }},
			Chore{Name: "frequent", Often: true, Run: func(context.Context) error { retries++; return nil }})
		time.Sleep(every + 4*often + time.Second)
		s.Close()
		rig.Equal(t, retries, 16)
	})
}

func TestBacklogIsBoundedAndKeepsWhatFails(t *testing.T) {
	var b Backlog
	for i := range 2 * MaxBacklog {
		b.Add(fmt.Sprint(i))
	}
	rig.Is(t, b.Retry(t.Context(), func(string) error { return io.EOF }), io.EOF)
	tried := 0
	for range 2 {
		rig.OK(t, b.Retry(t.Context(), func(string) error { tried++; return nil }))
	}
	rig.Equal(t, tried, MaxBacklog)
}
