// A page on which to register, log in and watch one-time tokens at work.
//
//	go run ./examples/browser
//
// Accounts are kept in memory, and are gone when it stops.
package main

import (
	"embed"
	"encoding/json"
	"errors"
	"flag"
	"io"
	"io/fs"
	"log"
	"net"
	"net/http"
	"time"

	"github.com/otjwt/otjwt/clienttransport/browser"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

//go:embed page
var embedded embed.FS

// contentPolicy allows no inline script and, through Trusted Types, no text
// that turns into markup. The data: images are the QR code and the icon.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

const maxEchoBytes = 4 << 10

func main() {
	port := flag.String("port", "8080", "port to listen on, at 127.0.0.1")
	tokenTTL := flag.Duration("token-ttl", 20*time.Second, "life of one token; short, so that renewals show")
	freshLogin := flag.Duration("fresh-login", 30*time.Second, "how recent a login /api/sensitive needs; short, so that the question shows")
	flag.Parse()
	log.Fatal(run(*port, *tokenTTL, *freshLogin))
}

func run(port string, tokenTTL, freshLogin time.Duration) error {
	if freshLogin <= 0 { // 0 would demand nothing
		return errors.New("-fresh-login must be more than 0")
	}
	listener, err := net.Listen("tcp", net.JoinHostPort("127.0.0.1", port))
	if err != nil {
		return err
	}
	origin := "http://" + listener.Addr().String()
	_, port, _ = net.SplitHostPort(listener.Addr().String())
	auth, err := core.New(config(tokenTTL, origin, "http://localhost:"+port))
	if err != nil {
		return err
	}
	defer auth.Close()
	handler, err := routes(auth, freshLogin)
	if err != nil {
		return err
	}

	log.Println("open", origin)
	server := &http.Server{Handler: handler, ReadTimeout: time.Minute, WriteTimeout: time.Minute}
	return server.Serve(listener)
}

func config(tokenTTL time.Duration, origins ...string) core.Config {
	return core.Config{
		Secrets:          core.NewSecrets(core.GenerateSecret()), // a real server keeps its secret
		Origins:          origins,
		Accounts:         true,
		TokenTTL:         tokenTTL,
		FreshLogin:       true,
		SessionEndpoints: true,
		RecordClients:    true, // addresses and user agents, for the list of devices
	}
}

func routes(auth *core.Auth, freshLogin time.Duration) (http.Handler, error) {
	page, err := fs.Sub(embedded, "page")
	if err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	nethttp.Mount(mux, auth)
	protect := nethttp.Middleware(auth)
	fresh := nethttp.MiddlewareWith(auth, nethttp.Options{Policy: core.Policy{MaxLoginAge: freshLogin}})
	mux.Handle("GET /api/me", protect(http.HandlerFunc(me)))
	mux.Handle("POST /api/echo", protect(http.HandlerFunc(echo)))
	mux.Handle("GET /api/sensitive", fresh(http.HandlerFunc(sensitive)))
	mux.Handle("/otjwt/", http.StripPrefix("/otjwt/", http.FileServerFS(browser.Files)))
	mux.Handle("/", http.FileServerFS(page))
	return withSecurityHeaders(mux), nil
}

func withSecurityHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Referrer-Policy", "no-referrer")
		next.ServeHTTP(w, r)
	})
}

func me(w http.ResponseWriter, r *http.Request) {
	answer(w, "subject", nethttp.Identity(r).Subject)
}

func sensitive(w http.ResponseWriter, _ *http.Request) {
	answer(w, "secret", "The key is under the flowerpot.")
}

func echo(w http.ResponseWriter, r *http.Request) {
	text, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxEchoBytes))
	if err != nil {
		http.Error(w, "the text is too long, or did not arrive", http.StatusBadRequest)
		return
	}
	answer(w, "echo", string(text))
}

func answer(w http.ResponseWriter, name, value string) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	_ = json.NewEncoder(w).Encode(map[string]string{name: value})
}
