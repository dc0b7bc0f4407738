package login

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestHeartbeatGoesOnThroughALongWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		var beats []float64
		err := withHeartbeat(t.Context(), func() error {
			beats = append(beats, time.Since(began).Seconds())
			return nil
		}, func(context.Context) error {
			time.Sleep(70 * time.Second)
			return nil
		})
		time.Sleep(time.Minute) // none may follow the end
		if want := []float64{0, 15, 30, 45, 60}; err != nil || !slices.Equal(beats, want) {
			t.Errorf("got beats at %v and error %v, want them at %v", beats, err, want)
		}
	})
}

func TestFailedHeartbeatEndsTheWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gone, beats := errors.New("the terminal is gone"), 0
		err := withHeartbeat(t.Context(), func() error {
			if beats++; beats > 1 {
				return gone
			}
			return nil
		}, func(ctx context.Context) error {
			<-ctx.Done()
			return ctx.Err()
		})
		if !errors.Is(err, gone) {
			t.Errorf("got %v, want %v", err, gone)
		}
	})
}
