package wiringtest

import (
	"github.com/gin-gonic/gin"
	"github.com/gofiber/fiber/v2"
	"github.com/gofiber/fiber/v2/middleware/adaptor"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/wiring"
)

func init() { gin.SetMode(gin.ReleaseMode) }

func underNetHTTP(app *fiber.App) wiring.Server { return wiring.ServeHTTP(adaptor.FiberApp(app)) }

func ownServer(app *fiber.App) wiring.Server {
	app.Handler() // builds the routes
	return wiring.ServeConn(app.Server().ServeConn)
}

// These are the application's handler in each framework. It answers with the subject.

func ginHandler(s *wiring.Site) gin.HandlerFunc { return gin.WrapH(s) }

func fiberHandler(s *wiring.Site) fiber.Handler {
	return func(c *fiber.Ctx) error {
		s.Ran++
		if id := core.IdentityFrom(c.UserContext()); id != nil {
			return c.SendString(id.Subject)
		}
		return nil
	}
}
