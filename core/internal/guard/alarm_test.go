package guard

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestInlineCallEndsWithItsTimeoutOrItsCaller(t *testing.T) {
	const timeout = time.Second
	for name, wait := range map[string]func(context.Context){
		"Done": func(ctx context.Context) { <-ctx.Done() },
		"Ends": func(ctx context.Context) {
			cancelled, timedOut := Ends(ctx)
			select {
			case <-cancelled:
			case <-timedOut:
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				gate := NewInline("ledger", timeout)
				call := func(ctx context.Context) (time.Duration, error) {
					start := time.Now()
					err := gate.Do(ctx, "", func(ctx context.Context) error { wait(ctx); return ctx.Err() })
					return time.Since(start), err
				}
				// These share alarms. None may outlast the timeout, or lose much of it.
				rig.Equal(t, rig.Parallel(50, func(i int) bool {
					time.Sleep(time.Duration(i) * time.Millisecond)
					took, err := call(t.Context())
					return errors.Is(err, context.DeadlineExceeded) && took <= timeout && took > timeout*99/100
				}), map[bool]int{true: 50})

				ctx, cancel := context.WithCancel(t.Context())
				time.AfterFunc(time.Millisecond, cancel)
				took, err := call(ctx)
				rig.Equal(t, errors.Is(err, context.Canceled) && took == time.Millisecond, true)
			})
		})
	}
}
