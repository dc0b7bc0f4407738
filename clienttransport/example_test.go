package clienttransport_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

func startServer() (url string, auth *core.Auth, stop func()) {
	server := httptest.NewUnstartedServer(nil)
	url = "http://" + server.Listener.Addr().String()
	auth, _ = core.New(core.Config{Secrets: core.NewSecrets(core.GenerateSecret()), Origins: []string{url}, Accounts: true})
	mux := http.NewServeMux()
	nethttp.Mount(mux, auth)
	mux.HandleFunc("/orders", func(http.ResponseWriter, *http.Request) {})
	server.Config.Handler = nethttp.Middleware(auth)(mux)
	server.Start()
	return url, auth, func() { server.Close(); auth.Close() }
}

// A machine client has a service key.
func Example() {
	url, auth, stop := startServer()
	defer stop()
	created, _ := auth.CreateServiceKey(context.Background(), core.ServiceKey{Subject: "billing-job"})
	secret := created.Export() // goes into the client's secret store

	key, _ := clienttransport.ParseKey(secret)
	transport, _ := clienttransport.New(clienttransport.Config{BaseURL: url, Key: key})
	client := &http.Client{Transport: transport}
	if resp, err := client.Get(url + "/orders"); err == nil {
		fmt.Println(resp.Status, resp.Body.Close())
	}
	// Output: 200 OK <nil>
}

// A person's device has a key that works only with their password.
func ExampleTransport_Register() {
	url, _, stop := startServer()
	defer stop()
	ctx := context.Background()

	transport, _ := clienttransport.New(clienttransport.Config{
		BaseURL:  url,
		KeyStore: clienttransport.KeyInMemory(clienttransport.Key{}), // to keep it: KeyFile(path)
		Password: "correct horse battery staple",
	})
	_, _ = transport.Register(ctx, clienttransport.Registration{Username: "demo", Label: "laptop"})
	keys, _ := transport.Keys(ctx)
	fmt.Println(keys[0].Kind, keys[0].Label)

	_ = transport.Logout(ctx)
	_, err := transport.Keys(ctx)
	fmt.Println(errors.Is(err, clienttransport.ErrLoginRequired))
	// Output:
	// device laptop
	// true
}
