package core_test

import (
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

// from is the same server, called from another address.
func (w *world) from(addr string) *world {
	return &world{TB: w.TB, Auth: w.Auth, clock: w.clock, addr: addr}
}

func TestLoginsFromOneAddressLeaveRoomInTheQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, core.Config{Logger: quiet})
		var keys []core.Key
		for i := range 55 {
			keys = append(keys, w.register(fmt.Sprint("u", i)).Key)
		}
		e := w.register("demo")
		waiting, release := w.HoldHashWorkers()
		flood, others := make(chan map[core.Code]int, 1), make(chan core.Code, 2)
		go func() {
			flood <- rig.Parallel(550, func(i int) core.Code { return w.login(keys[i%55], password).code })
		}()
		synctest.Wait()
		go func() { others <- w.from("198.51.100.1:1").login(e.Key, password).code }()
		go func() {
			others <- w.from("198.51.100.2:1").post("/register", wire.RegisterRequest{Username: "new", Password: password}).code
		}()
		synctest.Wait()
		rig.Equal(t, waiting(), 256)
		release()
		got := <-flood
		rig.Equal(t, []core.Code{<-others, <-others}, []core.Code{passed, passed})
		rig.Equal(t, got, map[core.Code]int{passed: 254, core.CodeUnavailable: 296})
	})
}

func TestOneSubjectPutsFewUpdatesInTheStoresQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		u := newUnruly(t)
		var queued atomic.Int32
		turn, done := make(chan struct{}), make(chan map[error]int)
		u.misbehave("Store.Update", func() { queued.Add(1); <-turn })
		go func() { done <- rig.Parallel(100, func(int) error { return u.EndSessions(t.Context(), "greedy") }) }()
		synctest.Wait()
		ahead := queued.Load()
		close(turn)
		rig.Equal(t, <-done, map[error]int{nil: 100})
		rig.Equal(t, ahead, 4)
	})
}
