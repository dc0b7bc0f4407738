package fiberv3_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/gofiber/fiber/v3"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp/fiberv3"
)

func Example() {
	const origin = "https://api.example.com"
	auth, _ := core.New(core.Config{Secrets: core.NewSecrets(core.GenerateSecret()), Origins: []string{origin}})
	defer auth.Close()

	hello := func(c fiber.Ctx) error {
		fmt.Println("hello,", fiberv3.Identity(c).Subject)
		return nil
	}
	app := fiber.New()
	fiberv3.Mount(app, auth)
	app.Use(fiberv3.Middleware(auth))
	app.Get("/me", hello)
	app.Get("/admin", fiberv3.RequireScopes(auth, "admin"), hello)

	grant, _ := auth.Issue(context.Background(), core.Login{Subject: "user-1"})
	client, _ := clienttransport.New(clienttransport.Config{BaseURL: origin, Grant: &grant})
	for _, path := range []string{"/me", "/admin"} {
		req := httptest.NewRequest(http.MethodGet, origin+path, nil)
		_ = client.Sign(req)
		resp, _ := app.Test(req, fiber.TestConfig{})
		_ = resp.Body.Close()
		fmt.Println(path, resp.StatusCode)
	}
	// Output:
	// hello, user-1
	// /me 200
	// /admin 403
}
