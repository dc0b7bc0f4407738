package nethttp_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

func Example() {
	const origin = "https://api.example.com"
	auth, _ := core.New(core.Config{Secrets: core.NewSecrets(core.GenerateSecret()), Origins: []string{origin}})
	defer auth.Close()

	hello := func(_ http.ResponseWriter, r *http.Request) { fmt.Println("hello,", nethttp.Identity(r).Subject) }
	mux := http.NewServeMux()
	nethttp.Mount(mux, auth)
	mux.HandleFunc("GET /me", hello)
	mux.Handle("GET /admin", nethttp.RequireScopes(auth, "admin")(http.HandlerFunc(hello)))
	handler := nethttp.Middleware(auth)(mux)

	grant, _ := auth.Issue(context.Background(), core.Login{Subject: "user-1"})
	client, _ := clienttransport.New(clienttransport.Config{BaseURL: origin, Grant: &grant})
	for _, path := range []string{"/me", "/admin"} {
		req := httptest.NewRequest(http.MethodGet, origin+path, nil)
		_ = client.Sign(req)
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, req)
		fmt.Println(path, w.Code)
	}
	// Output:
	// hello, user-1
	// /me 200
	// /admin 403
}
