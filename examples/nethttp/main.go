// A net/http API behind one-time JWTs. Call it with examples/client.
//
//	OTJWT_SECRETS=$(openssl rand -base64 32) go run .
package main

import (
	"encoding/json"
	"flag"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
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
	mux := http.NewServeMux()
	nethttp.Mount(mux, auth)
	server := &http.Server{Addr: *addr, Handler: nethttp.Middleware(auth)(mux), ReadTimeout: time.Minute}

	mux.HandleFunc("GET /api/me", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(map[string]string{"subject": nethttp.Identity(r).Subject})
	})
	log.Fatal(server.ListenAndServe())
}
