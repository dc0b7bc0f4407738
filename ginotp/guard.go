package ginotp

import (
	"net/http"
	"runtime"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
)

// guard is one middleware.
type guard struct {
	Options
	gate bridge.Gate
}

// handleScoped has a name of its own, by which an earlier guard finds it in the chain.
func (g *guard) handleScoped(c *gin.Context) { g.handle(c) }

func (g *guard) handle(c *gin.Context) {
	// Gin goes on with the chain unless it is told not to, even after a panic
	// that something has recovered.
	passed := false
	defer func() {
		if !passed {
			c.Abort()
		}
	}()
	if passed = g.Skip != nil && g.Skip(c); passed {
		return
	}
	r, req := c.Request, request(c)
	switch decision := g.gate.Decide(r.Context(), &req, findEndpoint(c)); decision.Verdict {
	case bridge.Pass:
		c.Request, passed = bridge.Verified(r, &req, decision.Identity), true
		if c.Request != r && strings.Contains(strings.ToLower(c.GetHeader("Content-Type")), "multipart") {
			removeUploadsLater(c, r)
		}
	case bridge.Answer:
		c.Request = bridge.Verified(r, &req, nil)
		c.Handler()(c)
	case bridge.Preflight:
		c.AbortWithStatus(http.StatusNoContent)
	default:
		g.refuse(c, decision.Refusal)
	}
}

// removeUploadsLater has to run the rest of the chain to know when that is done.
// It must not if the application's own function has called the guard: that
// function's further checks would come after the handler.
func removeUploadsLater(c *gin.Context, original *http.Request) {
	if calledByGin() {
		defer bridge.RemoveUploads(original, c.Request)
		c.Next()
		return
	}
	runtime.SetFinalizer(c.Request, func(copied *http.Request) { bridge.RemoveUploads(original, copied) })
}

func calledByGin() bool {
	var callers [8]uintptr
	frames := runtime.CallersFrames(callers[:runtime.Callers(3, callers[:])])
	for {
		if frame, more := frames.Next(); !more || !strings.Contains(frame.Function, "/ginotp.(*guard).") {
			return strings.HasSuffix(frame.Function, "/gin.(*Context).Next")
		}
	}
}

// findEndpoint goes by the route's last handler, since a path could be the
// application's own.
func findEndpoint(c *gin.Context) bridge.Route {
	if !bridge.SameCode(c.Handler(), endpoint{}.serve) {
		return bridge.Route{}
	}
	scoped := runtime.FuncForPC(bridge.CodeOf(new(guard).handleScoped)).Name()
	return bridge.Route{Endpoint: c.FullPath(), Reserved: slices.Contains(c.HandlerNames(), scoped)}
}

func request(c *gin.Context) core.Request {
	req := bridge.Request(c.Writer, c.Request)
	// After ShouldBindBodyWith, these are the bytes that handlers will bind.
	cached, _ := c.Get(gin.BodyBytesKey)
	if body, ok := cached.([]byte); ok && len(body) > 0 {
		if _, lost := req.Body.(bridge.LostBody); !lost {
			req.Body, req.Buffered = nil, body
		}
	}
	return req
}

func (o *Options) refuse(c *gin.Context, refusal *core.Error) {
	c.Abort()
	if o.OnError == nil {
		bridge.Write(c.Writer, refusal.Response())
		return
	}
	bridge.CopyHeader(c.Writer.Header(), bridge.ChallengeHeader(refusal))
	c.Status(refusal.Status)
	o.OnError(c, refusal)
}
