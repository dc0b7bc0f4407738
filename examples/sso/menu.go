package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/examples/sso/client"
	"github.com/otjwt/otjwt/examples/sso/login"
)

const machineID = "demo-machine"

// menu plays the two clients that have no browser.
func menu(ctx context.Context, origin string, idp *localProvider, terminal *clienttransport.Transport) {
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		cfg := clienttransport.Config{BaseURL: origin}
		switch strings.TrimSpace(lines.Text()) {
		case "oauth":
			cfg.Login = client.OAuth(origin+"/login/oauth", client.Uncached{Config: machineCredentials(idp)})
		case "ciba":
			cfg.Timeout = client.CIBATimeout
			cfg.Login = client.CIBA(origin+"/login/ciba", terminal, "demo-user", func(code string) {
				fmt.Printf("Open %s/phone and answer the prompt that shows %q.\n", idp.url, code)
			})
		default:
			fmt.Println("Type oauth or ciba.")
			continue
		}
		if err := tryOut(ctx, cfg); err != nil {
			fmt.Println(err)
		}
	}
}

func machineCredentials(idp *localProvider) *clientcredentials.Config {
	return &clientcredentials.Config{
		ClientID: machineID, ClientSecret: idp.secret, TokenURL: idp.url + "/token", AuthStyle: oauth2.AuthStyleInHeader,
		Scopes: []string{"orders:read"}, EndpointParams: url.Values{"resource": {apiAudience}},
	}
}

// newTerminal enrols a machine for CIBA. A real one keeps its key in a file.
func newTerminal(ctx context.Context, auth *core.Auth) (*clienttransport.Transport, error) {
	key, err := auth.CreateServiceKey(ctx, core.ServiceKey{Subject: "demo-terminal", Scopes: []string{login.TerminalScope}})
	if err != nil {
		return nil, err
	}
	return clienttransport.New(clienttransport.Config{BaseURL: auth.Origins()[0], Key: key})
}

func tryOut(ctx context.Context, cfg clienttransport.Config) error {
	transport, err := clienttransport.New(cfg)
	if err != nil {
		return err
	}
	me, err := callAPI(ctx, transport, cfg.BaseURL)
	if err != nil {
		return err
	}
	fmt.Printf("A signed call says that you are %q, with the scopes %q.\n", me.Subject, me.Scopes)
	if err := transport.Renew(ctx); err != nil {
		return err
	}
	fmt.Println("Renewed.")
	return nil
}

func callAPI(ctx context.Context, transport *clienttransport.Transport, origin string) (me caller, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, origin+"/api/me", nil)
	if err != nil {
		return me, err
	}
	resp, err := (&http.Client{Transport: transport, Timeout: client.CIBATimeout}).Do(req)
	if err != nil {
		return me, err
	}
	defer func() { _ = resp.Body.Close() }()
	if resp.StatusCode != http.StatusOK {
		return me, fmt.Errorf("the API answered %s", resp.Status)
	}
	err = json.NewDecoder(resp.Body).Decode(&me)
	return me, err
}
