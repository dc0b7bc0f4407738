package fiberv3

import (
	"github.com/gofiber/fiber/v3"
	"github.com/valyala/fasthttp"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/fastbridge"
)

func exchange(c fiber.Ctx) fastbridge.Exchange {
	return fastbridge.Exchange{Ctx: c.RequestCtx(), Server: c.App().Server()}
}

func request(c fiber.Ctx) core.Request {
	x := exchange(c)
	return x.Request(x.Line(routing{c}))
}

type routing struct{ c fiber.Ctx }

func (r routing) Routed() string { return r.c.Path() }

func (r routing) Unescapes() bool { return r.c.App().Config().UnescapePath }

// Read asks Fiber, which decodes some escapes and resolves dot segments by rules of its own.
func (r routing) Read(sent string) string {
	var blank fasthttp.RequestCtx
	blank.Request.Header.SetHost("host") // or "//a/b" would name one
	blank.Request.SetRequestURI(sent)
	c := fiber.NewDefaultCtx(r.c.App())
	c.Reset(&blank)
	return c.Path()
}
