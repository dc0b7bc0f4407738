// Package wiring tries an adapter in the ways that applications wire it: in generated
// ones with [Generate], and in written ones with [Site]. It knows no framework, so
// that modules with different dependencies can use it.
package wiring

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/wire"
)

// Server takes a request's bytes, so that each framework parses them as it would
// from the network.
type Server func(request string) Answer

// Answer is a response. Without one, its Status is 0 and its Body says why.
type Answer struct {
	Status int
	Header http.Header
	Body   string
	Code   core.Code
}

func newAnswer(resp *http.Response, err error) Answer {
	if err != nil {
		return Answer{Body: err.Error()}
	}
	body, _ := io.ReadAll(resp.Body)
	var problem wire.Problem
	_ = json.Unmarshal(body, &problem)
	return Answer{resp.StatusCode, resp.Header, string(body), problem.Code}
}

// rawRequest takes headers as name, value, name, value.
func rawRequest(method, target, body string, headers ...string) string {
	head := fmt.Sprintf("%s %s HTTP/1.1\r\nHost: example.com\r\nContent-Length: %d\r\n", method, target, len(body))
	for i := 0; i < len(headers); i += 2 {
		if headers[i+1] != "" {
			head += headers[i] + ": " + headers[i+1] + "\r\n"
		}
	}
	return head + "\r\n" + body
}

// ServeHTTP is for the frameworks on net/http.
func ServeHTTP(h http.Handler) Server {
	return func(request string) (got Answer) {
		r, err := http.ReadRequest(bufio.NewReader(strings.NewReader(request)))
		if err != nil {
			return newAnswer(nil, err)
		}
		r.RemoteAddr = "127.0.0.1:1234"
		defer func() {
			if cause := recover(); cause != nil { // as http.Server does
				got.Body = fmt.Sprint(cause)
			}
		}()
		recorder := httptest.NewRecorder()
		h.ServeHTTP(recorder, r)
		return newAnswer(recorder.Result(), nil) //nolint:bodyclose // it is in memory
	}
}

// ServeConn is for fasthttp, whose server takes any connection.
func ServeConn(serve func(net.Conn) error) Server {
	return func(request string) Answer {
		conn := &memoryConn{in: strings.NewReader(request)}
		_ = serve(conn)
		method, _, _ := strings.Cut(request, " ")
		return newAnswer(http.ReadResponse(bufio.NewReader(&conn.out), &http.Request{Method: method})) //nolint:bodyclose // it is in memory
	}
}

type memoryConn struct {
	net.Conn
	in  io.Reader
	out bytes.Buffer
}

func (c *memoryConn) Read(p []byte) (int, error)     { return c.in.Read(p) }
func (c *memoryConn) Write(p []byte) (int, error)    { return c.out.Write(p) }
func (*memoryConn) Close() error                     { return nil }
func (*memoryConn) SetReadDeadline(time.Time) error  { return nil }
func (*memoryConn) SetWriteDeadline(time.Time) error { return nil }
func (*memoryConn) LocalAddr() net.Addr              { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)} }
func (c *memoryConn) RemoteAddr() net.Addr           { return c.LocalAddr() }
