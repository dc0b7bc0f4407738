// A service behind examples/gateway. It uses nothing of otjwt: stock libraries verify the
// assertion. server.js is the same service in Node.
package main

import (
	"encoding/json"
	"flag"
	"log"
	"net/http"
	"time"

	"github.com/MicahParks/keyfunc/v3"
	"github.com/golang-jwt/jwt/v5"
)

type caller struct {
	jwt.RegisteredClaims
	Scope string `json:"scope"`
}

func main() {
	addr := flag.String("addr", "127.0.0.1:8081", "`address` to listen on")
	gateway := flag.String("gateway", "http://127.0.0.1:8080", "the gateway's `origin`")
	flag.Parse()
	issuer, audience := *gateway, "http://"+*addr

	keys, err := keyfunc.NewDefault([]string{issuer + "/.well-known/jwks.json"})
	if err != nil {
		log.Fatal(err)
	}
	parser := jwt.NewParser(jwt.WithValidMethods([]string{"ES256"}), jwt.WithIssuer(issuer), jwt.WithAudience(audience), jwt.WithExpirationRequired())

	serve := func(w http.ResponseWriter, r *http.Request) {
		var who caller
		token, err := parser.ParseWithClaims(r.Header.Get("Otjwt-Assertion"), &who, keys.Keyfunc)
		if err != nil || token.Header["typ"] != "otjwt-assertion+jwt" {
			http.Error(w, "no valid assertion", http.StatusUnauthorized)
			return
		}

		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(map[string]string{"subject": who.Subject, "scope": who.Scope})
	}
	server := &http.Server{Addr: *addr, Handler: http.HandlerFunc(serve), ReadTimeout: time.Minute}
	log.Fatal(server.ListenAndServe())
}
