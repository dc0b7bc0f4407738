package main

import (
	"context"
	"crypto/rand"

	"github.com/otjwt/otjwt/internal/wire"
)

var secretCommand = command{
	name:    "secret",
	summary: "Print a new master secret for a server",
	details: "It is 32 random bytes in base64url, and is not saved.",
	define:  func(*flags) action { return printSecret },
}

func printSecret(context.Context, []string) error {
	secret := make([]byte, 32)
	_, _ = rand.Read(secret) // it crashes the program rather than fail
	return output(wire.Encode(secret))
}
