package fiberotp

import (
	"cmp"
	"net/url"
	"reflect"
	"strings"

	"github.com/gofiber/fiber/v2"
	"github.com/valyala/fasthttp"

	"github.com/otjwt/otjwt/internal/wire"
)

// requestLine is the method and target that a token must cover.
//
// fasthttp's header cannot be trusted to hold them. Merely calling
// Request.RequestURI() rewrites it, "/admin/../me" to "/me", while Fiber goes on
// routing the path that was sent.
type requestLine struct{ method, target string }

type requestLineKey struct{}

// misread goes before a target so that no token fits it. fasthttp may take the
// first segment of "//a/b" for a host, and a malformed Host leaves it no path at all.
const misread = "misread by fasthttp: "

// keepRequestLine copies the line before any middleware runs.
func keepRequestLine(next fasthttp.RequestHandler) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		line := &requestLine{string(ctx.Method()), string(ctx.RequestURI())}
		if cmp.Or(wire.ParseTarget("", line.target).Path, "/") != string(ctx.URI().PathOriginal()) {
			line.target = misread + line.target
		}
		ctx.SetUserValue(requestLineKey{}, line)
		next(ctx)
	}
}

// requestLineOf falls back on what is routed where no copy was kept: in an app
// without Mount, or one that another server calls.
func requestLineOf(c *fiber.Ctx) requestLine {
	if line, ok := c.Locals(requestLineKey{}).(*requestLine); ok {
		return *line
	}
	in := &c.Request().Header
	line := requestLine{string(in.Method()), string(in.RequestURI())}
	path, routed := cmp.Or(wire.ParseTarget("", line.target).Path, "/"), c.Path()
	if path == routed || !strings.HasPrefix(path, "/") || strings.Contains(path, "#") { // Verify refuses the last two
		return line
	}
	if c.App().Config().UnescapePath {
		if path = string(fasthttp.AppendUnquotedArg(nil, []byte(path))); path == routed {
			return line
		}
		routed = (&url.URL{Path: routed}).EscapedPath()
	}
	if routed == "" || strings.HasPrefix(path, "//") {
		line.target = misread + line.target
	} else if !wasRerouted(c, path) {
		_, query, _ := strings.Cut(line.target, "?")
		line.target = strings.ReplaceAll(routed, "?", "%3F") + "?" + query
	}
	return line
}

// wasRerouted reports whether the application has chosen another route with
// c.Path(…), from a header that still holds the path as it was sent.
func wasRerouted(c *fiber.Ctx, path string) bool {
	uri := c.Request().URI()
	if string(uri.PathOriginal()) != c.Path() {
		return false
	}
	if strings.HasSuffix(path, c.Path()) { // a prefix was stripped
		return true
	}
	// RequestURI() leaves no trace but its scratch buffer. If fasthttp renames
	// that, such a request is refused.
	scratch := reflect.ValueOf(uri).Elem().FieldByName("requestURI")
	return scratch.Kind() == reflect.Slice && scratch.Cap() == 0
}
