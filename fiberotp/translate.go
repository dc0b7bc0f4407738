package fiberotp

import (
	"github.com/gofiber/fiber/v2"
	"github.com/valyala/fasthttp"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/fastbridge"
)

func exchange(c *fiber.Ctx) fastbridge.Exchange {
	return fastbridge.Exchange{Ctx: c.Context(), Server: c.App().Server()}
}

func request(c *fiber.Ctx) core.Request {
	x := exchange(c)
	return x.Request(x.Line(routing{c}))
}

type routing struct{ c *fiber.Ctx }

func (r routing) Routed() string { return r.c.Path() }

func (r routing) Unescapes() bool { return r.c.App().Config().UnescapePath }

func (r routing) Read(sent string) string {
	if r.Unescapes() {
		return string(fasthttp.AppendUnquotedArg(nil, []byte(sent)))
	}
	return sent
}
