package login

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

const (
	// These two are CIBA's own.
	defaultInterval = 5 * time.Second
	slowDownStep    = 5 * time.Second
	// pollTimeout outlasts a long poll, which CIBA lets the provider hold for 30 seconds.
	pollTimeout = 35 * time.Second
	// maxBackoff limits the pause after failed polls, unless the provider asks for more.
	maxBackoff = 40 * time.Second
	// maxWait is the latest that a poll begins.
	maxWait = 5 * time.Minute
)

var errTimedOut = &failure{http.StatusUnauthorized, "timed_out", errors.New("the user did not answer in time")}

// seconds converts a count of the provider's, however large.
func seconds(n int) time.Duration {
	return time.Duration(min(n, int(maxWait/time.Second))) * time.Second
}

// poll asks for the tokens until the user has answered, the provider refuses or
// the request expires. Each pause begins when the poll before it has ended, so
// polls neither overlap nor come sooner than the interval allows.
func (c *ciba) poll(ctx context.Context, request backchannelRequest) (*oauth2.Token, error) {
	// This is x/oauth2's way to send a grant type that it does not know.
	exchange := clientcredentials.Config{
		ClientID: c.provider.ClientID, ClientSecret: c.provider.ClientSecret,
		TokenURL: c.provider.endpoint.TokenURL, AuthStyle: c.provider.endpoint.AuthStyle,
		EndpointParams: url.Values{"grant_type": {"urn:openid:params:grant-type:ciba"}, "auth_req_id": {request.ID}},
	}
	patient := *c.server.outbound
	patient.Timeout = pollTimeout
	cfg, interval := c.server.cfg, defaultInterval
	if request.Interval > 0 {
		interval = seconds(request.Interval)
	}
	var outcome error = errTimedOut // if time runs out now
	deadline := cfg.Now().Add(seconds(request.ExpiresIn))
	for pause := interval; cfg.Now().Add(pause).Before(deadline); {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-cfg.After(pause):
		}
		tokens, err := exchange.Token(oidc.ClientContext(ctx, &patient))
		if err == nil || ctx.Err() != nil {
			return tokens, err
		}
		answer, answered := errors.AsType[*oauth2.RetrieveError](err)
		switch {
		case answered && answer.ErrorCode == "slow_down":
			interval += slowDownStep
			fallthrough
		case answered && answer.ErrorCode == "authorization_pending":
			pause, outcome = interval, errTimedOut
		case answered && answer.ErrorCode == "expired_token":
			return nil, errTimedOut
		case answered && !isTemporary(answer):
			return nil, providerError(err)
		default:
			// The prompt is still on the user's device, so the login goes on.
			pause, outcome = max(interval, min(2*pause, maxBackoff)), providerError(err)
			cfg.Logger.WarnContext(ctx, "a CIBA poll failed", "error", fmt.Sprintf("%.300v", outcome))
		}
		if answered {
			pause = max(pause, retryAfter(answer.Response.Header, cfg.Now()))
		}
	}
	return nil, outcome
}

// retryAfter is not positive if the header is missing or unreadable.
func retryAfter(header http.Header, now time.Time) time.Duration {
	value := header.Get("Retry-After")
	if n, err := strconv.ParseUint(value, 10, 31); err == nil || errors.Is(err, strconv.ErrRange) {
		return seconds(int(n))
	}
	until, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	// The provider's clock may differ from ours.
	if sent, err := http.ParseTime(header.Get("Date")); err == nil {
		now = sent
	}
	return until.Sub(now)
}
