package core_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
)

// An application keeps its own login and ends it with Issue. Each token that
// the client then signs is good once.
func Example() {
	ctx := context.Background()
	auth, err := core.New(core.Config{
		Secrets: core.NewSecrets(core.GenerateSecret()), // in production: os.Getenv("OTJWT_SECRETS")
		Origins: []string{"https://api.example.com"},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer auth.Close()

	type claims struct {
		Tenant string `json:"tenant"`
	}
	grant, _ := auth.Issue(ctx, core.Login{Subject: "user-1", Scopes: []string{"orders:read"}, Claims: claims{"acme"}})

	client, _ := clienttransport.New(clienttransport.Config{BaseURL: "https://api.example.com", Grant: &grant})
	signed, _ := http.NewRequest(http.MethodGet, "https://api.example.com/orders", nil)
	_ = client.Sign(signed)

	// An adapter's middleware does this.
	request := &core.Request{Method: signed.Method, Target: signed.URL.RequestURI(), Header: signed.Header}
	id, _ := auth.Verify(ctx, request, core.Policy{Scopes: []string{"orders:read"}})
	own, _ := core.Claims[claims](id)
	fmt.Println(id.Subject, id.Scopes(), own.Tenant)

	_, err = auth.Verify(ctx, request, core.Policy{})
	if refusal, ok := errors.AsType[*core.Error](err); ok {
		fmt.Println(refusal.Status, refusal.Code)
	}
	// Output:
	// user-1 [orders:read] acme
	// 401 token_replayed
}

// Authorize is asked at every login and renewal, so a change of role or a ban
// reaches a client within one token's life.
func ExampleConfig_authorize() {
	roles := map[string][]string{"user-1": {"admin"}}
	auth, err := core.New(core.Config{
		Secrets: core.NewSecrets(core.GenerateSecret()),
		Origins: []string{"https://api.example.com"},
		Authorize: func(_ context.Context, access *core.Access) error {
			scopes, known := roles[access.Subject]
			if !known {
				return core.ErrDenied
			}
			access.Scopes = scopes
			return nil
		},
		OnEvent: func(_ context.Context, e core.Event) { fmt.Println(e.Kind, e.Subject) },
	})
	if err != nil {
		log.Fatal(err)
	}
	defer auth.Close()

	_, _ = auth.Issue(context.Background(), core.Login{Subject: "user-1"})
	_, err = auth.Issue(context.Background(), core.Login{Subject: "user-2"})
	fmt.Println(err)
	// Output:
	// login user-1
	// otjwt: the application denied access
}
