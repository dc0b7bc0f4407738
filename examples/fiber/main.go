// A Fiber API behind one-time JWTs. Call it with examples/client.
//
//	OTJWT_SECRETS=$(openssl rand -base64 32) go run .
package main

import (
	"flag"
	"log"
	"os"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp"
)

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "address to listen on")
	flag.Parse()

	auth, err := core.New(core.Config{
		Secrets:  core.NewSecrets(os.Getenv("OTJWT_SECRETS")),
		Origins:  []string{"http://" + *addr}, // in production: "https://api.example.com"
		Accounts: true,
	})
	if err != nil {
		log.Fatal(err)
	}
	app := fiber.New(fiber.Config{ReadTimeout: time.Minute})
	fiberotp.Mount(app, auth)
	app.Use(fiberotp.Middleware(auth))

	app.Get("/api/me", func(c *fiber.Ctx) error {
		return c.JSON(fiber.Map{"subject": fiberotp.Identity(c).Subject})
	})
	log.Fatal(app.Listen(*addr))
}
