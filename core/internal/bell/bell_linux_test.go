package bell

import (
	"encoding/binary"
	"errors"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// takeRested is Take, however late the last bell was.
func takeRested() *Bell {
	stock.Lock()
	stock.rest = rest{}
	stock.Unlock()
	return Take()
}

func mustTake(t *testing.T) *Bell {
	t.Helper()
	b := takeRested()
	if b == nil {
		t.Fatal("there is no bell")
	}
	return b
}

func giveBack(b *Bell) {
	b.Ring()
	b.Wait()
}

// emptyStock makes the next Take open a file.
func emptyStock() {
	stock.Lock()
	defer stock.Unlock()
	stock.made -= len(stock.free)
	stock.free = nil
}

func TestWaitEndsWithItsOwnRingAndNoOther(t *testing.T) {
	giveBack(mustTake(t))
	var running sync.WaitGroup
	for range 4 {
		running.Go(func() {
			for heard := 0; heard < 2000; {
				b := takeRested()
				if b == nil { // another's was late
					continue
				}
				var rung atomic.Bool
				ring := []func(){b.Ring, b.Ring, b.RingNow}[heard%3]
				go func() { rung.Store(true); ring() }()
				if heard++; heard%2 == 0 {
					runtime.Gosched() // the ring may come first
				}
				if b.Wait(); !rung.Load() {
					t.Error("Wait returned before Ring")
					return
				}
			}
		})
	}
	running.Wait()
}

func TestBellsAreBoundedAndUsedAgain(t *testing.T) {
	seen := map[*Bell]bool{}
	for range 2 {
		var taken []*Bell
		for range maxBells {
			taken = append(taken, mustTake(t))
		}
		if takeRested() != nil {
			t.Error("there is one bell too many")
		}
		for _, b := range taken {
			seen[b] = true
			giveBack(b)
		}
	}
	if len(seen) != maxBells {
		t.Errorf("%d bells were made, want %d", len(seen), maxBells)
	}
}

func TestLateBellBeginsARest(t *testing.T) {
	b := mustTake(t)
	b.Ring()
	time.Sleep(maxRest / restFactor)
	b.Wait()
	if stock.rest.length != maxRest {
		t.Fatalf("the rest lasts %v, want %v", stock.rest.length, maxRest)
	}
	stock.rest.until += time.Hour // however slow this test is
	if Take() != nil {
		t.Error("got a bell during a rest")
	}
}

func TestNoBellInASynctestBubble(t *testing.T) {
	giveBack(mustTake(t))
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(200 * 365 * 24 * time.Hour) // past any rest
		if takeRested() != nil {
			t.Error("got a bell")
		}
	})
}

func TestNoBellWithoutAFileDescriptor(t *testing.T) {
	var limit syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit); err != nil {
		t.Fatal(err)
	}
	allow := func(files uint64) {
		if err := syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: files, Max: limit.Max}); err != nil {
			t.Fatal(err)
		}
	}
	emptyStock()
	allow(0)
	b := takeRested()
	allow(limit.Cur)
	if b != nil || stock.rest.until == 0 {
		t.Errorf("got the bell %v and the rest %v, want only a rest", b, stock.rest)
	}
	giveBack(b)
	giveBack(mustTake(t))
}

func TestChildProcessesInheritNoBell(t *testing.T) {
	b := mustTake(t)
	defer giveBack(b)
	flags, _, errno := syscall.Syscall(syscall.SYS_FCNTL, uintptr(b.signal.fd), syscall.F_GETFD, 0)
	if errno != 0 || flags&syscall.FD_CLOEXEC == 0 {
		t.Errorf("the flags are %#x (%v)", flags, errno)
	}
}

// deafSignal reports nothing more to a poller, since its counter is full.
func deafSignal(t *testing.T) *signal {
	t.Helper()
	s, err := newSignal()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.file.Close() })
	_, emptying := s.file.Read(make([]byte, 8))
	_, filling := s.file.Write(binary.NativeEndian.AppendUint64(nil, math.MaxUint64-1))
	if err := errors.Join(emptying, filling); err != nil {
		t.Fatal(err)
	}
	return s
}

func TestSignalThatIsHeardOnlyOnceFailsItsCheck(t *testing.T) {
	if err := deafSignal(t).checkEverySendIsHeard(); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("got %v", err)
	}
}

func TestRingNowDoesWithoutThePoller(t *testing.T) {
	b, heard := &Bell{signal: deafSignal(t)}, make(chan error, 1)
	go func() { heard <- b.signal.await(b.rung) }()
	time.Sleep(50 * time.Millisecond) // for the poller to report the filling first
	b.RingNow()
	select {
	case err := <-heard:
		if err != nil {
			t.Error(err)
		}
	case <-time.After(time.Minute):
		t.Error("the bell was not heard")
	}
}
