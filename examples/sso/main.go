// Single sign-on that ends in one-time JWTs, against a local provider. It needs
// Node 20, and the first run installs the provider's packages with npm.
//
//	go run -C examples/sso .
//
// The files to copy are in login and client. See docs/sso.md.
package main

import (
	"context"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/examples/sso/login"
)

func main() {
	port := flag.String("port", "8080", "port to listen on, at 127.0.0.1")
	var tokens login.OAuthConfig
	flag.Func("oauth-algorithms", "`list` of those that may sign access tokens, such as ES256,RS256 (default: those of ID tokens)", func(list string) error {
		tokens.Algorithms = append(tokens.Algorithms, strings.Fields(strings.ReplaceAll(list, ",", " "))...)
		return nil
	})
	flag.Func("oauth-machine-subject", "`pattern` of the sub in a machine's access token, such as {client_id}@clients (default {client_id})", func(pattern string) (err error) {
		tokens.IsMachine, err = login.MachineSubject(pattern)
		return err
	})
	flag.Parse()
	if err := run(*port, tokens); err != nil {
		log.Fatal(err)
	}
}

func run(port string, tokens login.OAuthConfig) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	// The provider lets anyone be anyone, so this must stay on loopback.
	listener, err := net.Listen("tcp", net.JoinHostPort("127.0.0.1", port))
	if err != nil {
		return err
	}
	origin := "http://" + listener.Addr().String()

	if err := installProvider(ctx); err != nil {
		return err
	}
	idp, err := startProvider(ctx, origin, os.Stderr, appID, machineID)
	if err != nil {
		return err
	}
	defer idp.stop()

	ledger := core.NewMemoryLedger(0) // for several servers, one from redisledger
	auth, err := core.New(core.Config{Secrets: core.NewSecrets(core.GenerateSecret()), Origins: []string{origin}, Ledger: ledger, FreshLogin: true})
	if err != nil {
		return err
	}
	defer auth.Close()
	handler, err := routes(ctx, login.Config{Auth: auth, Ledger: ledger}, tokens, idp.url, idp.secret)
	if err != nil {
		return err
	}
	terminal, err := newTerminal(ctx, auth)
	if err != nil {
		return err
	}

	fmt.Printf("OIDC and SAML:  open %s\nOAuth and CIBA: type oauth or ciba here. Ctrl-C ends.\n", origin)
	go menu(ctx, origin, idp, terminal)
	server := &http.Server{Handler: handler, ReadTimeout: 30 * time.Second, WriteTimeout: time.Minute}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	if err := server.Serve(listener); ctx.Err() == nil {
		return err
	}
	return nil
}
