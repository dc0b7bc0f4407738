package client

import (
	"context"
	"encoding/json"
	"net/http"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/otjwt/otjwt/clienttransport"
)

const tokenTimeout = 10 * time.Second

// OAuth logs in with an access token from source. A TokenSource takes no
// context, so it needs a timeout of its own.
//
// The server takes each token once. A source that caches will do while sessions
// end with their tokens; after one that ends sooner, logins fail until the
// cached token expires. [Uncached] has no such gap.
func OAuth(loginURL string, source oauth2.TokenSource) func(context.Context) (clienttransport.Grant, error) {
	return func(ctx context.Context) (grant clienttransport.Grant, err error) {
		err = post(ctx, &oauth2.Transport{Source: source}, loginURL, nil, func(body *json.Decoder) error { return body.Decode(&grant) })
		return grant, err
	}
}

// Uncached is an oauth2.TokenSource that asks the provider every time.
type Uncached struct{ Config *clientcredentials.Config }

// Token returns a new access token.
func (u Uncached) Token() (*oauth2.Token, error) {
	return u.Config.Token(context.WithValue(context.Background(), oauth2.HTTPClient, &http.Client{
		Timeout:       tokenTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}))
}
