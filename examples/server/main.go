package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/otjwt/otjwt/core"
)

const shutdownTimeout = 10 * time.Second

type options struct {
	addr, origin, framework, mode, trustedProxies string
	data, postgres, redis                         string
	serviceOrigins                                string
	tokenTTL, keyTTL, freshLogin                  time.Duration
	confirmCode, reencrypt, endSessions           bool
	endAfter                                      string
}

func main() {
	var o options
	flag.StringVar(&o.addr, "addr", "127.0.0.1:8080", "`address` to listen on")
	flag.StringVar(&o.origin, "origin", "", "public `origins`, apart by commas (default http://<addr>)")
	flag.StringVar(&o.serviceOrigins, "service-origins", "", "`origins` of services that only verify, apart by commas; needs -redis")
	flag.StringVar(&o.framework, "framework", "nethttp", "nethttp, gin or fiber")
	flag.StringVar(&o.mode, "mode", "request", "request, totp or hotp")
	flag.DurationVar(&o.tokenTTL, "token-ttl", 15*time.Minute, "life of one token")
	flag.DurationVar(&o.keyTTL, "key-ttl", 30*24*time.Hour, "age at which a login changes a device key")
	flag.DurationVar(&o.freshLogin, "fresh-login", 5*time.Minute, "how recent a login or confirmation /api/sensitive needs")
	flag.BoolVar(&o.confirmCode, "confirm-code", false, "make /auth/confirm demand an authenticator code")
	flag.StringVar(&o.trustedProxies, "trusted-proxies", "", "`ranges` whose X-Forwarded-For is believed, apart by commas")
	flag.StringVar(&o.data, "data", "", "`directory` for a SQLite store and, unless OTJWT_SECRETS is set, a master secret")
	flag.StringVar(&o.postgres, "postgres", "", "`URL` of a PostgreSQL store; its password can be in PGPASSWORD")
	flag.StringVar(&o.redis, "redis", "", "`URL` of a Redis ledger; add ?master_name=… for Sentinel or ?addr=… for Cluster;\nits password can be in REDIS_PASSWORD")
	flag.BoolVar(&o.reencrypt, "reencrypt", false, "encrypt all stored keys with the first master secret, then exit")
	flag.BoolVar(&o.endSessions, "end-sessions", false, "end everybody's sessions, then exit")
	flag.StringVar(&o.endAfter, "end-after", "", "resume -end-sessions after this `subject`")
	flag.Parse()
	if flag.NArg() > 0 {
		flag.Usage()
		os.Exit(2)
	}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	err := run(ctx, o)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, o options) error {
	newServer, ok := frameworks[o.framework]
	if !ok {
		return fmt.Errorf("-framework is %q: use nethttp, gin or fiber", o.framework)
	}
	if o.tokenTTL == 0 || o.keyTTL == 0 { // core would read it as its default
		return errors.New("-token-ttl and -key-ttl must be at least 1s")
	}
	if o.freshLogin <= 0 { // 0 would demand nothing
		return errors.New("-fresh-login must be more than 0")
	}
	if err := checkChores(o); err != nil {
		return err
	}
	var listener net.Listener
	if !o.hasChore() {
		var err error
		if listener, err = net.Listen("tcp", o.addr); err != nil {
			return err
		}
		defer func() { _ = listener.Close() }()
		if strings.HasSuffix(o.addr, ":0") {
			o.addr = listener.Addr().String()
		}
	}
	if o.origin == "" {
		o.origin = "http://" + o.addr
	}

	counters := newMetrics()
	cfg := core.Config{
		Origins: splitList(o.origin), ServiceOrigins: splitList(o.serviceOrigins), TrustedProxies: splitList(o.trustedProxies), Accounts: true,
		Mode: core.Mode(o.mode), TokenTTL: o.tokenTTL, DeviceKeyTTL: o.keyTTL, OnEvent: counters.count,
		SessionEndpoints: true, RecordClients: true, FreshLogin: true, ConfirmNeedsCode: o.confirmCode,
	}
	var connections storage
	defer connections.close()
	if err := connections.open(ctx, o, &cfg); err != nil {
		return err
	}
	auth, err := core.New(cfg)
	if err != nil {
		return err
	}
	defer auth.Close()
	if o.hasChore() {
		return runChore(ctx, o, auth)
	}

	slog.Info("listening", "addr", listener.Addr().String(), "origin", o.origin, "framework", o.framework, "mode", o.mode)
	return serveUntilDone(ctx, newServer(auth, counters, core.Policy{MaxLoginAge: o.freshLogin}), listener)
}

// serveUntilDone lets requests that are under way finish before it returns.
func serveUntilDone(ctx context.Context, s server, listener net.Listener) error {
	failed := make(chan error, 1)
	go func() { failed <- s.Serve(spareCloser{listener, ctx}) }()
	select {
	case err := <-failed:
		return errors.Join(errors.New("the server stopped"), err)
	case <-ctx.Done():
	}
	slog.Info("shutting down")
	grace, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	if err := s.Shutdown(grace); err != nil {
		return fmt.Errorf("requests were still under way after %v: %w", shutdownTimeout, err)
	}
	slog.Info("stopped")
	return nil
}

func splitList(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' })
}
