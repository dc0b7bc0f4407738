// A service that verifies tokens without the master secret or the store. Start
// examples/server with -redis and -service-origins http://127.0.0.1:8081, then:
//
//	export OTJWT_VERIFIER_KEYS=$(otjwt verifier-key http://127.0.0.1:8081)
//	env -u OTJWT_SECRETS go run .
//
// Clients log in at examples/server, and list this origin among their Origins.
package main

import (
	"context"
	"encoding/json"
	"flag"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/nethttp"
)

func main() {
	addr := flag.String("addr", "127.0.0.1:8081", "address to listen on")
	origin := flag.String("origin", "http://127.0.0.1:8081", "origin that clients call")
	redisAddr := flag.String("redis", "127.0.0.1:6379", "address of the issuer's Redis; its password can be in REDIS_PASSWORD")
	flag.Parse()

	client := redis.NewClient(&redis.Options{Addr: *redisAddr, Password: os.Getenv("REDIS_PASSWORD")})
	ledger, err := redisledger.New(context.Background(), client, redisledger.Config{})
	if err != nil {
		log.Fatal(err)
	}
	auth, err := core.New(core.Config{
		Origins:      []string{*origin},
		VerifierKeys: core.NewVerifierKeys(os.Getenv("OTJWT_VERIFIER_KEYS")),
		Ledger:       ledger,
	})
	if err != nil {
		log.Fatal(err)
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /api/me", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(map[string]string{"subject": nethttp.Identity(r).Subject})
	})
	server := &http.Server{Addr: *addr, Handler: nethttp.Middleware(auth)(mux), ReadTimeout: time.Minute}
	log.Fatal(server.ListenAndServe())
}
