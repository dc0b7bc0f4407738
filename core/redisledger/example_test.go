package redisledger_test

import (
	"context"
	"log"
	"os"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core/redisledger"
)

func Example() {
	options, err := redis.ParseURL(os.Getenv("REDIS_URL"))
	if err != nil {
		log.Fatal("REDIS_URL is not a Redis URL") // err may quote the password
	}
	client := redis.NewClient(options)
	defer func() { _ = client.Close() }()

	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	ledger, err := redisledger.New(ctx, client, redisledger.Config{})
	if err != nil {
		log.Fatal(err)
	}
	_ = ledger // for core.Config.Ledger
}
