package login

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
)

// backchannelRequest is the provider's receipt for a login that it has begun.
type backchannelRequest struct {
	ID        string `json:"auth_req_id"`
	ExpiresIn int    `json:"expires_in"`
	Interval  int    `json:"interval"`
}

// ask has the provider prompt the user. Neither go-oidc nor x/oauth2 has this call.
// It is not repeated after a failure, as the user might be prompted twice.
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
