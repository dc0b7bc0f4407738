package production

import (
	"bytes"
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// gate is a TCP proxy that can hold one chosen request back, so that a test
// decides how a race goes.
type gate struct {
	addr string
	trap atomic.Pointer[trap]
}

type trap struct {
	text   []byte
	left   atomic.Int32
	sprung chan struct{}
	open   context.Context
}

func startGate(t *testing.T, target string) *gate {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	g := &gate{addr: listener.Addr().String()}
	var running sync.WaitGroup
	running.Go(func() {
		for from, err := listener.Accept(); err == nil; from, err = listener.Accept() {
			to, err := net.Dial("tcp", target)
			if err != nil {
				_ = from.Close()
				continue
			}
			hangUp := func() { _, _ = from.Close(), to.Close() }
			context.AfterFunc(t.Context(), hangUp)
			running.Go(func() { _, _ = io.Copy(from, to); hangUp() })
			running.Go(func() { _, _ = io.Copy(to, io.TeeReader(from, g)); hangUp() })
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		running.Wait()
	})
	return g
}

// hold stops the nth request from now that contains text, until release.
func (g *gate) hold(ctx context.Context, text string, nth int) (held <-chan struct{}, release func()) {
	tr := &trap{text: []byte(text), sprung: make(chan struct{})}
	tr.left.Store(int32(nth))
	tr.open, release = context.WithCancel(ctx)
	g.trap.Store(tr)
	return tr.sprung, release
}

// Write sees each request before the target does.
func (g *gate) Write(request []byte) (int, error) {
	if tr := g.trap.Load(); tr != nil && bytes.Contains(request, tr.text) && tr.left.Add(-1) == 0 {
		close(tr.sprung)
		<-tr.open.Done()
	}
	return len(request), nil
}
