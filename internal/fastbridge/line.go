package fastbridge

import (
	"cmp"
	"net/url"
	"reflect"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/otjwt/otjwt/internal/wire"
)

// Line is the method and target that a token must cover.
//
// fasthttp's header cannot be trusted to hold them. Merely calling
// Request.RequestURI() rewrites it, "/admin/..%2Fme" to "/me", while Fiber goes on
// routing the path that was sent.
type Line struct{ method, target string }

type lineKey struct{}

// misread goes before a target so that no token fits it. fasthttp may take the
// first segment of "//a/b" for a host, and a malformed Host leaves it no path at all.
const misread = "misread by fasthttp: "

// keepLine copies the line before any middleware runs.
func keepLine(next fasthttp.RequestHandler) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		line := &Line{string(ctx.Method()), string(ctx.RequestURI())}
		if line.path() != string(ctx.URI().PathOriginal()) {
			line.target = misread + line.target
		}
		ctx.SetUserValue(lineKey{}, line)
		next(ctx)
	}
}

func (l Line) path() string { return cmp.Or(wire.ParseTarget("", l.target).Path, "/") }

// Routing tells how an app reads the path of one request.
type Routing interface {
	// Routed is the path that it goes by now.
	Routed() string
	// Read returns what it would go by for a path as sent.
	Read(sent string) string
	// Unescapes reports whether those two have every escape decoded.
	Unescapes() bool
}

// Line falls back on what is routed where no copy was kept: in an app without
// Mount, or one that another server calls.
func (x Exchange) Line(app Routing) Line {
	if line, ok := x.Ctx.UserValue(lineKey{}).(*Line); ok {
		return *line
	}
	in := &x.Ctx.Request.Header
	line := Line{string(in.Method()), string(in.RequestURI())}
	path, routed := line.path(), app.Routed()
	if path == routed || !strings.HasPrefix(path, "/") || strings.Contains(path, "#") { // Verify refuses the last two
		return line
	}
	if path = app.Read(path); path == routed {
		return line
	}
	if routed == "" || strings.HasPrefix(path, "//") {
		line.target = misread + line.target
	} else if !wasRerouted(x.Ctx.URI(), path, routed) {
		if app.Unescapes() {
			routed = (&url.URL{Path: routed}).EscapedPath()
		}
		_, query, _ := strings.Cut(line.target, "?")
		line.target = strings.ReplaceAll(routed, "?", "%3F") + "?" + query
	}
	return line
}

// wasRerouted reports whether the application has chosen another route with
// c.Path(…), from a header that still holds the path as it was sent.
func wasRerouted(uri *fasthttp.URI, path, routed string) bool {
	if string(uri.PathOriginal()) != routed {
		return false
	}
	if strings.HasSuffix(path, routed) { // a prefix was stripped
		return true
	}
	// RequestURI() leaves no trace but its scratch buffer. If fasthttp renames
	// that, such a request is refused.
	scratch := reflect.ValueOf(uri).Elem().FieldByName("requestURI")
	return scratch.Kind() == reflect.Slice && scratch.Cap() == 0
}
