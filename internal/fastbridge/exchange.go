// Package fastbridge holds what the adapters for Fiber v2 and v3 share. It imports
// neither, and must work with the fasthttp of both.
//
// The adapter for v3 is a module of its own, which users may build with a later
// version of this one. So what it calls here has to keep working.
package fastbridge

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/setup"
)

// Exchange is one request and its response.
type Exchange struct {
	Ctx *fasthttp.RequestCtx
	// Server is the app's own, whose settings tell how the request was read.
	Server *fasthttp.Server
}

// Request copies every string: fasthttp reuses their memory for the next request.
func (x Exchange) Request(line Line) core.Request {
	in := &x.Ctx.Request
	if strings.HasPrefix(line.target, "?") { // fasthttp would route a URL that it finds in the query
		line.target = misread + line.target
	}
	req := core.Request{Method: line.method, Target: line.target, Header: x.header(), RemoteAddr: x.remoteAddr()}
	switch {
	case x.wasPreParsed():
		req.Body = bridge.LostBody("the multipart body was parsed before it could be checked: set fiber.Config.DisablePreParseMultipartForm")
	case in.IsBodyStream():
		conn := x.Ctx.Conn()
		req.Body, req.ContentLength = unquoted{in.BodyStream()}, int64(in.Header.ContentLength())
		req.Interrupt = func() { _ = conn.SetReadDeadline(time.Now()) }
	default:
		req.Buffered = in.Body() // Fiber's Body would decompress
	}
	return req
}

// unquoted keeps the connection's bytes out of the log. fasthttp's error for a bad
// trailer quotes the line and all that it has buffered, which may be the next request.
type unquoted struct{ body io.Reader }

func (u unquoted) Read(p []byte) (int, error) {
	n, err := u.body.Read(p)
	if err != nil {
		if cause, _, quotes := strings.Cut(err.Error(), `"`); quotes {
			err = errors.New(strings.TrimRight(cause, ": "))
		}
	}
	return n, err
}

// verifiedKey holds the identity that a guard has given to the request. Unlike
// setup.IdentityKey, no context that Fiber's adaptor copies in can set it.
type verifiedKey struct{}

// admitted names its request: in Fiber v2's fasthttp, RequestCtx.Init leaves the
// values of the last one, so a server that pools its contexts hands them on.
type admitted struct {
	id      *core.Identity
	request uint64
}

// Verified returns the identity that an earlier guard has admitted, or nil.
func (x Exchange) Verified() *core.Identity {
	if a, ok := x.Ctx.UserValue(verifiedKey{}).(admitted); ok && a.request == x.Ctx.ID() {
		return a.id
	}
	return nil
}

// IsStale reports whether the context still has the identity of its last request.
func (x Exchange) IsStale() bool {
	a, ok := x.Ctx.UserValue(verifiedKey{}).(admitted)
	return ok && a.request != x.Ctx.ID()
}

// Disown takes another request's identity from this one, and from its context ctx.
func (x Exchange) Disown(ctx context.Context) context.Context {
	x.Ctx.RemoveUserValue(verifiedKey{})
	if bridge.HoldsVerified(x.Ctx) {
		x.Ctx.RemoveUserValue(setup.IdentityKey{})
	}
	if !bridge.HoldsVerified(ctx) {
		return ctx
	}
	return core.WithIdentity(ctx, nil)
}

// Admit gives the request its identity, if any, and the body that Verify has read.
func (x Exchange) Admit(req *core.Request, id *core.Identity) {
	if id != nil {
		x.Ctx.SetUserValue(verifiedKey{}, admitted{id, x.Ctx.ID()})
		x.Ctx.SetUserValue(setup.IdentityKey{}, id) // the context of net/http handlers behind the adaptor
	}
	if in := &x.Ctx.Request; req.Body == nil && in.IsBodyStream() {
		in.SetBodyStream(bytes.NewReader(req.Buffered), len(req.Buffered))
	}
}

// IssueWithCookie opens a session and sets its cookie.
func (x Exchange) IssueWithCookie(ctx context.Context, auth *core.Auth, login core.Login) (core.Grant, error) {
	grant, cookie, err := auth.IssueWithCookie(ctx, x.header(), bridge.WithClient(login, x.remoteAddr(), x.header()))
	if err == nil {
		bridge.CopyHeader(&x.Ctx.Response.Header, bridge.CookieHeader(cookie))
	}
	return grant, err
}

func (x Exchange) header() core.Header {
	in := &x.Ctx.Request.Header
	// Without normalizing, fasthttp minds the case of names.
	if readByFasthttp(in) && x.Server.DisableHeaderNamesNormalizing {
		return rawHeader{in}
	}
	return header{in}
}

type header struct{ in *fasthttp.RequestHeader }

func (h header) Values(name string) (values []string) {
	// fasthttp adds a client's trailers to the headers, behind what a proxy has written.
	if name == fasthttp.HeaderXForwardedFor && readByFasthttp(h.in) {
		return rawHeader(h).Values(name)
	}
	for _, value := range h.in.PeekAll(name) {
		values = append(values, string(value))
	}
	return values
}

// rawHeader reads the lines as they were sent.
type rawHeader struct{ in *fasthttp.RequestHeader }

func (h rawHeader) Values(name string) (values []string) {
	for line := range strings.Lines(string(h.in.RawHeaders())) {
		if key, value, _ := strings.Cut(line, ":"); strings.EqualFold(key, name) {
			values = append(values, strings.TrimSpace(value))
		}
	}
	return values
}

// readByFasthttp is false under adaptor.FiberApp, where net/http has read the request.
func readByFasthttp(in *fasthttp.RequestHeader) bool { return len(in.RawHeaders()) > 0 }

// wasPreParsed repeats the test by which fasthttp parses a body as it arrives.
func (x Exchange) wasPreParsed() bool {
	h := &x.Ctx.Request.Header
	return readByFasthttp(h) && !x.Server.DisablePreParseMultipartForm &&
		h.ContentLength() > 0 && len(h.MultipartFormBoundary()) > 0 && len(h.ContentEncoding()) == 0
}

// remoteAddr is empty on a Unix socket. Fiber's trusted proxies have no say in it.
func (x Exchange) remoteAddr() string {
	if peer, ok := x.Ctx.RemoteAddr().(*net.TCPAddr); ok {
		return peer.IP.String()
	}
	return ""
}

// WriteHead sets the status and the headers of an answer that ends the request.
func (x Exchange) WriteHead(status int, h http.Header) {
	// fasthttp would read the rest of a streamed body as the next request.
	if in := &x.Ctx.Request; in.IsBodyStream() && in.Header.ContentLength() != 0 {
		x.Ctx.Response.SetConnectionClose()
		x.Ctx.SetUserValue(lingering{}, lingering{x.Ctx.Conn()})
	}
	bridge.CopyHeader(&x.Ctx.Response.Header, h)
	x.Ctx.SetStatusCode(status)
}

// Write sets a whole response.
func (x Exchange) Write(response core.Response) {
	x.WriteHead(response.Status, response.Header)
	x.Ctx.Response.SetBodyRaw(response.Body)
}

// lingering delays the close of a connection on which a body is still arriving.
// Closing at once would reset it, and the client would never read the refusal.
// fasthttp closes a request's values once it has sent the response.
type lingering struct{ conn net.Conn }

const maxLinger = 2 * time.Second

func (l lingering) Close() error {
	if err := l.conn.SetReadDeadline(time.Now().Add(maxLinger)); err != nil {
		return err
	}
	_, err := io.Copy(io.Discard, l.conn)
	return err
}
