package fairqueue

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestNewcomerWaitsForOneTurnOfAFlood(t *testing.T) {
	for name, flooder := range map[string]func(i int) Client{
		"one network":   func(i int) Client { return Client{Network: "flood", Subject: fmt.Sprint(i)} },
		"one subject":   func(i int) Client { return Client{Network: fmt.Sprint(i), Subject: "flood"} },
		"registrations": func(i int) Client { return Client{Network: "flood", Subject: fmt.Sprint(i), Stranger: true} },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				q := New(1)
				work := func(c Client) error {
					err := q.Acquire(t.Context(), c)
					if err == nil {
						time.Sleep(time.Second)
						q.Release()
					}
					return err
				}
				for i := range 2 * MaxWaiting {
					go func() { _ = work(flooder(i)) }()
				}
				time.Sleep(2500 * time.Millisecond)
				began := time.Now()
				rig.OK(t, work(Client{Network: "other", Subject: "other", Stranger: flooder(0).Stranger}))
				// The rest of the running turn, one more of the flood's, and its own.
				rig.Equal(t, time.Since(began), 2500*time.Millisecond)
				time.Sleep(2 * MaxWait)
				rig.Equal(t, []int{q.Waiting(), q.idle}, []int{0, 1})
			})
		})
	}
}

func TestGivingUpLosesNoWorker(t *testing.T) {
	q := New(2)
	rig.Parallel(200, func(i int) bool {
		ctx, cancel := context.WithCancel(t.Context())
		go cancel()
		if q.Acquire(ctx, Client{Subject: fmt.Sprint(i)}) == nil {
			<-ctx.Done()
			q.Release()
		}
		return true
	})
	rig.Equal(t, []int{q.Waiting(), q.idle}, []int{0, 2})
}
