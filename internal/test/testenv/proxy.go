package testenv

import (
	"bytes"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// Proxy forwards TCP connections to one server and fails on demand. Its
// methods may be called from any goroutine.
type Proxy struct {
	Addr string

	target    string
	dropAfter atomic.Pointer[[]byte]
	blackhole atomic.Pointer[[]byte]
}

// StartProxy starts a proxy for the server at target.
func StartProxy(t testing.TB, target string) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", net.JoinHostPort(loopback, "0"))
	must(t, err)
	p := &Proxy{Addr: listener.Addr().String(), target: target}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { p.serve(ctx, client) })
		}
	})
	t.Cleanup(func() {
		cancel()
		_ = listener.Close()
		running.Wait()
	})
	return p
}

// DropReply lets the next request that contains text reach the server, and
// closes its connection in place of the reply.
func (p *Proxy) DropReply(text string) { p.dropAfter.Store(new([]byte(text))) }

// Blackhole silences every connection from its first request that contains
// text, which may be empty. Nothing more passes either way, not even a close.
func (p *Proxy) Blackhole(text string) { p.blackhole.Store(new([]byte(text))) }

// Restore ends Blackhole. Connections that it has silenced stay silent.
func (p *Proxy) Restore() { p.blackhole.Store(nil) }

func (p *Proxy) serve(ctx context.Context, client net.Conn) {
	defer func() { _ = client.Close() }()
	server, err := new(net.Dialer).DialContext(ctx, "tcp", p.target)
	if err != nil {
		return
	}
	link, hangUp := context.WithCancel(ctx)
	defer hangUp()
	var doomed, silent atomic.Bool
	var pumps sync.WaitGroup
	pump := func(to, from net.Conn, pass func([]byte) bool) {
		buffer := make([]byte, 64<<10)
		for {
			n, err := from.Read(buffer)
			if err != nil || !pass(buffer[:n]) {
				break
			}
			if _, err := to.Write(buffer[:n]); err != nil {
				break
			}
		}
		if !silent.Load() {
			hangUp()
		}
	}
	pumps.Go(func() {
		pump(server, client, func(request []byte) bool {
			if text := p.blackhole.Load(); text != nil && bytes.Contains(request, *text) {
				silent.Store(true)
			}
			if text := p.dropAfter.Load(); text != nil && bytes.Contains(request, *text) && p.dropAfter.CompareAndSwap(text, nil) {
				doomed.Store(true)
			}
			return !silent.Load()
		})
	})
	pumps.Go(func() {
		pump(client, server, func([]byte) bool { return !doomed.Load() && !silent.Load() })
	})
	<-link.Done()
	_ = client.Close()
	_ = server.Close()
	pumps.Wait()
}
