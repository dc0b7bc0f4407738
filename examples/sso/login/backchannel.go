package login

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

// In seconds, as the provider counts. The first two are CIBA's own.
const (
	defaultInterval = 5
	slowDownStep    = 5
	maxWait         = 5 * 60
)

var errTimedOut = &failure{http.StatusUnauthorized, "timed_out", errors.New("the user did not answer in time")}

// backchannelRequest is the provider's receipt for a login that it has begun.
type backchannelRequest struct {
	ID        string `json:"auth_req_id"`
	ExpiresIn int    `json:"expires_in"`
	Interval  int    `json:"interval"`
}

// ask has the provider prompt the user. Neither go-oidc nor x/oauth2 has this call.
func (c *ciba) ask(ctx context.Context, hint, bindingMessage string) (backchannelRequest, error) {
	form := url.Values{"scope": {oidc.ScopeOpenID}, "login_hint": {hint}, "binding_message": {bindingMessage}}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.provider.metadata.BackchannelURL, strings.NewReader(form.Encode()))
	if err != nil {
		return backchannelRequest{}, err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	req.SetBasicAuth(url.QueryEscape(c.provider.ClientID), url.QueryEscape(c.provider.ClientSecret))
	resp, err := c.server.outbound.Do(req)
	if err != nil {
		return backchannelRequest{}, err
	}
	defer func() { _ = resp.Body.Close() }()
	var answer struct {
		backchannelRequest
		Error string `json:"error"`
	}
	err = json.NewDecoder(resp.Body).Decode(&answer)
	switch {
	case resp.StatusCode != http.StatusOK:
		return backchannelRequest{}, providerError(&oauth2.RetrieveError{Response: resp, ErrorCode: answer.Error})
	case err != nil:
		return backchannelRequest{}, fmt.Errorf("reading the provider's answer: %w", err)
	case answer.ID == "" || answer.ExpiresIn <= 0:
		return backchannelRequest{}, errors.New("the provider's answer lacks auth_req_id or expires_in")
	}
	return answer.backchannelRequest, nil
}

// poll asks for the tokens until the user has answered. It calls waiting before
// each pause.
func (c *ciba) poll(ctx context.Context, request backchannelRequest, waiting func() error) (*oauth2.Token, error) {
	// This is x/oauth2's way to send a grant type that it does not know.
	exchange := clientcredentials.Config{
		ClientID: c.provider.ClientID, ClientSecret: c.provider.ClientSecret,
		TokenURL: c.provider.endpoint.TokenURL, AuthStyle: c.provider.endpoint.AuthStyle,
		EndpointParams: url.Values{"grant_type": {"urn:openid:params:grant-type:ciba"}, "auth_req_id": {request.ID}},
	}
	seconds := func(n int) time.Duration { return time.Duration(min(n, maxWait)) * time.Second }
	clock, interval := c.server.cfg, seconds(defaultInterval)
	if request.Interval > 0 {
		interval = seconds(request.Interval)
	}
	for deadline := clock.Now().Add(seconds(request.ExpiresIn)); clock.Now().Add(interval).Before(deadline); {
		if err := waiting(); err != nil {
			return nil, err
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-clock.After(interval):
		}
		tokens, err := exchange.Token(oidc.ClientContext(ctx, c.server.outbound))
		answer, refused := errors.AsType[*oauth2.RetrieveError](err)
		if !refused {
			return tokens, err
		}
		switch answer.ErrorCode {
		case "authorization_pending":
		case "slow_down":
			interval += seconds(slowDownStep)
		case "expired_token":
			return nil, errTimedOut
		default:
			return nil, providerError(err)
		}
	}
	return nil, errTimedOut
}
