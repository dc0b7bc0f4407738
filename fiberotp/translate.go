package fiberotp

import (
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
)

// request copies every string: fasthttp reuses their memory for the next request.
func request(c *fiber.Ctx) core.Request {
	in := c.Request()
	line := requestLineOf(c)
	if strings.HasPrefix(line.target, "?") { // fasthttp would route a URL that it finds in the query
		line.target = misread + line.target
	}
	req := core.Request{Method: line.method, Target: line.target, Header: header{c}}
	req.RemoteAddr = remoteAddr(c)
	switch {
	case wasPreParsed(c):
		req.Body = bridge.LostBody("the multipart body was parsed before it could be checked: set fiber.Config.DisablePreParseMultipartForm")
	case in.IsBodyStream():
		conn := c.Context().Conn()
		req.Body, req.ContentLength = in.BodyStream(), int64(in.Header.ContentLength())
		req.Interrupt = func() { _ = conn.SetReadDeadline(time.Now()) }
	default:
		req.Buffered = in.Body() // c.Body() would decompress
	}
	return req
}

type header struct{ c *fiber.Ctx }

func (h header) Values(name string) []string {
	var values []string
	in := &h.c.Request().Header
	// fasthttp adds a client's trailers to the headers, behind what a proxy has
	// written; and without normalizing it minds the case of names.
	if readByFasthttp(h.c) && (name == fiber.HeaderXForwardedFor || h.c.App().Server().DisableHeaderNamesNormalizing) {
		for line := range strings.Lines(string(in.RawHeaders())) {
			if key, value, _ := strings.Cut(line, ":"); strings.EqualFold(key, name) {
				values = append(values, strings.TrimSpace(value))
			}
		}
		return values
	}
	for _, value := range in.PeekAll(name) {
		values = append(values, string(value))
	}
	return values
}

// readByFasthttp is false under adaptor.FiberApp, where net/http has read the request.
func readByFasthttp(c *fiber.Ctx) bool { return len(c.Request().Header.RawHeaders()) > 0 }

// wasPreParsed repeats the test by which fasthttp parses a body as it arrives.
func wasPreParsed(c *fiber.Ctx) bool {
	h := &c.Request().Header
	return readByFasthttp(c) && !c.App().Server().DisablePreParseMultipartForm &&
		h.ContentLength() > 0 && len(h.MultipartFormBoundary()) > 0 && len(h.ContentEncoding()) == 0
}

func writeHead(c *fiber.Ctx, status int, h http.Header) {
	// fasthttp would read the rest of a streamed body as the next request.
	if c.Request().IsBodyStream() && c.Request().Header.ContentLength() != 0 {
		c.Response().SetConnectionClose()
		c.Locals(lingering{}, lingering{c.Context().Conn()})
	}
	bridge.CopyHeader(&c.Response().Header, h)
	c.Status(status)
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

func write(c *fiber.Ctx, response core.Response) error {
	writeHead(c, response.Status, response.Header)
	return c.Send(response.Body)
}

// remoteAddr is empty on a Unix socket.
func remoteAddr(c *fiber.Ctx) string {
	if peer, ok := c.Context().RemoteAddr().(*net.TCPAddr); ok {
		return peer.IP.String()
	}
	return ""
}
