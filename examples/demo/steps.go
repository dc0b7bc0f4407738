package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
)

const (
	tokenTTL = 3 * time.Second
	// elsewhere is signed for but never called.
	elsewhere = "https://other.example"
	order     = `{"item":"tea","n":2}`
)

type demo struct {
	url       string
	transport *clienttransport.Transport
	subject   string
	lastToken atomic.Pointer[string] // as an eavesdropper saw it
	renewals  atomic.Int32
}

func run(out io.Writer, f framework) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }()
	d := &demo{url: "http://" + listener.Addr().String()}
	auth, err := core.New(core.Config{
		Secrets: core.NewSecrets(core.GenerateSecret()), Origins: []string{d.url},
		Accounts: true, TokenTTL: tokenTTL, Logger: slog.New(slog.DiscardHandler),
		OnEvent: func(_ context.Context, e core.Event) {
			if e.Kind == core.EventRenewal {
				d.renewals.Add(1)
			}
		},
	})
	if err != nil {
		return err
	}
	defer auth.Close()
	go func() { _ = f.serve(listener, auth) }() // a failure shows in the first step
	d.transport, err = clienttransport.New(clienttransport.Config{
		BaseURL: d.url, Origins: []string{elsewhere}, Base: d,
		KeyStore: clienttransport.KeyInMemory(clienttransport.Key{}), Password: "correct horse battery staple",
	})
	if err != nil {
		return err
	}

	for _, step := range []struct {
		name string
		run  func() (string, error)
	}{
		{"register", d.register},
		{"log in", d.logIn},
		{"two requests", d.twoRequests},
		{"let the token expire", d.outliveToken},
		{"replayed token", d.replay},
		{"stolen JWT⁰", d.stolenJWT0},
		{"token for another origin", d.otherOrigin},
		{"altered body", d.alteredBody},
		{"token after logout", d.afterLogout},
	} {
		outcome, err := step.run()
		if err != nil {
			return fmt.Errorf("%s: %w", step.name, err)
		}
		_, _ = fmt.Fprintf(out, "  %-25s %s\n", step.name, outcome)
	}
	return nil
}

// RoundTrip sits below the signing transport, where it sees what the wire sees.
func (d *demo) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.URL.Path == "/orders" {
		d.lastToken.Store(new(req.Header.Get("Authorization")))
	}
	return http.DefaultTransport.RoundTrip(req)
}

func (d *demo) register() (string, error) {
	enrollment, err := d.transport.Register(context.Background(), clienttransport.Registration{Username: "demo"})
	d.subject = enrollment.Subject
	return "subject " + enrollment.Subject + " has a device key", err
}

func (d *demo) logIn() (string, error) {
	err := d.transport.Login(context.Background())
	grant, _ := d.transport.Grant()
	return fmt.Sprintf("got a JWT⁰ for %d s, in %s mode", grant.ExpiresIn, grant.Mode), err
}

// call makes an honest request and returns the token that it carried.
func (d *demo) call() (string, error) {
	resp, err := (&http.Client{Transport: d.transport}).Get(d.url + "/orders")
	if err != nil {
		return "", err
	}
	body, err := io.ReadAll(resp.Body)
	if err = errors.Join(err, resp.Body.Close()); err == nil && (resp.StatusCode != http.StatusOK || string(body) != d.subject) {
		err = fmt.Errorf("got %s %q", resp.Status, body)
	}
	return *d.lastToken.Load(), err
}

func (d *demo) twoRequests() (string, error) {
	first, err1 := d.call()
	second, err2 := d.call()
	if err := errors.Join(err1, err2); err != nil {
		return "", err
	}
	if first == second {
		return "", errors.New("both carried the same token")
	}
	return fmt.Sprintf("200 with token …%s, 200 with token …%s", first[len(first)-8:], second[len(second)-8:]), nil
}

func (d *demo) outliveToken() (string, error) {
	before := d.renewals.Load()
	time.Sleep(tokenTTL)
	_, err := d.call()
	renewals := d.renewals.Load() - before
	if err == nil && renewals == 0 {
		err = errors.New("an expired token was accepted")
	}
	return fmt.Sprintf("200 after waiting %v; renewals by the client: %d", tokenTTL, renewals), err
}

func (d *demo) replay() (string, error) {
	token, err := d.call()
	if err != nil {
		return "", err
	}
	return d.expectRefusal(core.CodeTokenReplayed, http.MethodGet, token, "")
}

func (d *demo) stolenJWT0() (string, error) {
	grant, _ := d.transport.Grant()
	return d.expectRefusal(core.CodeInvalidToken, http.MethodGet, "OTJWT "+grant.Token, "")
}

func (d *demo) otherOrigin() (string, error) {
	token, err := d.signOrder(elsewhere)
	if err != nil {
		return "", err
	}
	return d.expectRefusal(core.CodeInvalidToken, http.MethodPost, token, order)
}

func (d *demo) alteredBody() (string, error) {
	token, err := d.signOrder(d.url)
	if err != nil {
		return "", err
	}
	return d.expectRefusal(core.CodeBodyMismatch, http.MethodPost, token, strings.Replace(order, "2", "200", 1))
}

func (d *demo) afterLogout() (string, error) {
	token, err := d.signOrder(d.url)
	if err = errors.Join(err, d.transport.Logout(context.Background())); err != nil {
		return "", err
	}
	return d.expectRefusal(core.CodeSessionEnded, http.MethodPost, token, order)
}

// signOrder returns a good, unspent token for posting the order to origin.
func (d *demo) signOrder(origin string) (string, error) {
	req, err := http.NewRequest(http.MethodPost, origin+"/orders", strings.NewReader(order))
	if err != nil {
		return "", err
	}
	err = d.transport.Sign(req)
	return req.Header.Get("Authorization"), err
}

// expectRefusal plays the thief, who has a token but no key.
func (d *demo) expectRefusal(want core.Code, method, token, body string) (string, error) {
	req, err := http.NewRequest(method, d.url+"/orders", strings.NewReader(body))
	if err != nil {
		return "", err
	}
	req.Header.Set("Authorization", token)
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return "", err
	}
	defer func() { _ = resp.Body.Close() }()
	refusal, refused := errors.AsType[*clienttransport.Error](clienttransport.Refusal(resp))
	if !refused || refusal.Code != want {
		return "", fmt.Errorf("expected %s, got %s (%s)", want, resp.Status, resp.Header.Get("WWW-Authenticate"))
	}
	return fmt.Sprintf("refused: %d %s", refusal.Status, refusal.Code), nil
}
