// A gateway that puts accounts and one-time tokens in front of a service in any language:
//
//	export OTJWT_SECRETS=$(openssl rand -base64 32)
//	go run . -upstream http://127.0.0.1:8081
//
// The service verifies the header Otjwt-Assertion, as those in examples/upstream do.
// Accounts are kept in memory: docs/operations.md shows how to store them.
package main

import (
	"cmp"
	"flag"
	"log"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
	"github.com/otjwt/otjwt/nethttp/forward"
)

const jwksPath = "/.well-known/jwks.json"

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "`address` to listen on")
	origin := flag.String("origin", "", "`origin` that clients call, and the assertions' issuer (default http://<addr>)")
	upstream := flag.String("upstream", "", "`URL` of the service, without a path; also the assertions' audience")
	insecure := flag.Bool("insecure-upstream", false, "allow plain http to an upstream away from loopback")
	flag.Parse()
	if *upstream == "" || flag.NArg() > 0 {
		log.Fatal("give the service as -upstream URL")
	}
	listener, err := net.Listen("tcp", *addr)
	if err != nil {
		log.Fatal(err)
	}
	if strings.HasSuffix(*addr, ":0") {
		*addr = listener.Addr().String()
	}

	auth, err := core.New(core.Config{
		Secrets:  core.NewSecrets(os.Getenv("OTJWT_SECRETS")),
		Origins:  []string{cmp.Or(*origin, "http://"+*addr)},
		Accounts: true,
	})
	if err != nil {
		log.Fatal(err)
	}
	proxy, err := forward.NewProxy(auth, forward.ProxyConfig{
		Upstream: forward.Destination{Origin: *upstream, AllowInsecureHTTP: *insecure},
		Policy:   core.Policy{AllowURLToken: true}, // for WebSocket and EventSource
	})
	if err != nil {
		log.Fatal(err)
	}

	mux, own := http.NewServeMux(), append(auth.Endpoints(), jwksPath)
	nethttp.Mount(mux, auth)
	mux.Handle(jwksPath, forward.JWKS(auth))
	route := func(w http.ResponseWriter, r *http.Request) {
		if slices.Contains(own, r.URL.Path) {
			mux.ServeHTTP(w, r)
		} else { // not through the mux, which would redirect a path such as /a//b
			proxy.ServeHTTP(w, r)
		}
	}
	log.Print("listening on ", listener.Addr())
	// A ReadTimeout or WriteTimeout would cut streams.
	server := &http.Server{Handler: http.HandlerFunc(route), ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}
	log.Fatal(server.Serve(listener))
}
