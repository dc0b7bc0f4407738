package main

import (
	"context"
	"net"
)

// spareCloser closes, when stopping ends, the connections on which nothing has
// arrived. Browsers and HTTP clients open such spares, and Fiber's shutdown
// would wait for them as if each had a request under way.
type spareCloser struct {
	net.Listener
	stopping context.Context
}

func (l spareCloser) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn, err
	}
	return &watchedConn{tcp, context.AfterFunc(l.stopping, func() { _ = tcp.Close() })}, nil
}

type watchedConn struct {
	*net.TCPConn
	unwatch func() bool
}

func (c *watchedConn) Read(p []byte) (int, error) {
	defer c.unwatch()
	return c.TCPConn.Read(p)
}

func (c *watchedConn) Close() error {
	c.unwatch()
	return c.TCPConn.Close()
}
