// A program on the Go client, which the tests build against both the released
// version and today's. So it may use only what was released.
//
//	client ORIGIN DIR STEP...
//
// It keeps its key and its session in DIR, and reads its password from the
// environment variable PASSWORD.
package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"

	"github.com/otjwt/otjwt/clienttransport"
)

func main() {
	if err := run(context.Background(), os.Args[1], os.Args[2], os.Args[3:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, origin, dir string, steps []string) error {
	cfg := clienttransport.Config{
		BaseURL: origin, KeyStore: clienttransport.KeyFile(filepath.Join(dir, "key.json")), Password: os.Getenv("PASSWORD"),
	}
	grantFile := filepath.Join(dir, "grant.json")
	saved, err := os.ReadFile(grantFile)
	if err == nil {
		err = json.Unmarshal(saved, &cfg.Grant)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	transport, err := clienttransport.New(cfg)
	if err != nil {
		return err
	}
	for _, step := range steps {
		if err := take(ctx, transport, origin, step); err != nil {
			return fmt.Errorf("%s: %w", step, err)
		}
	}
	grant, ok := transport.Grant()
	if !ok {
		return nil
	}
	if saved, err = json.Marshal(grant); err != nil {
		return err
	}
	return os.WriteFile(grantFile, saved, 0o600)
}

func take(ctx context.Context, transport *clienttransport.Transport, origin, step string) error {
	switch verb, text, _ := strings.Cut(step, " "); verb {
	case "register":
		_, err := transport.Register(ctx, clienttransport.Registration{Username: rand.Text(), Label: text})
		return err
	case "login":
		return transport.Login(ctx)
	case "renew":
		return transport.Renew(ctx)
	case "logout":
		return transport.Logout(ctx)
	case "keys":
		keys, err := transport.Keys(ctx)
		return errors.Join(err, json.NewEncoder(os.Stdout).Encode(keys))
	case "get":
		return show(ctx, transport, http.MethodGet, origin+text, "")
	case "post":
		return show(ctx, transport, http.MethodPost, origin+"/api/echo/x?a=1", text)
	}
	return errors.New("no such step")
}

func show(ctx context.Context, transport http.RoundTripper, method, url, body string) error {
	req, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return err
	}
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return err
	}
	defer func() { _ = resp.Body.Close() }()
	if resp.StatusCode != http.StatusOK {
		return errors.Join(errors.New(resp.Status), clienttransport.Refusal(resp))
	}
	_, err = io.Copy(os.Stdout, resp.Body)
	return err
}
