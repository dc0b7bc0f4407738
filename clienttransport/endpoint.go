package clienttransport

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

// A 429 or 503 is waited out only if it asks for at most maxWait.
const (
	maxWait     = 5 * time.Second
	defaultWait = 500 * time.Millisecond
)

// none is the answer of an endpoint that gives 204.
type none struct{}

// networkError is a call that got no whole answer.
type networkError struct{ error }

func (e networkError) Unwrap() error { return e.error }

// endpointRefusal is errors.AsType for a caller that adds a hint. An Error that
// the base transport has returned is not ours to change.
func endpointRefusal(err error) (*Error, bool) {
	if _, broken := errors.AsType[networkError](err); broken {
		return nil, false
	}
	return errors.AsType[*Error](err)
}

func (t *Transport) endpointRequest(ctx context.Context, method, path string, body []byte) (*http.Request, error) {
	return http.NewRequestWithContext(ctx, method, t.home().name+t.endpointPath+path, bytes.NewReader(body))
}

// sender is a way to send a request: as it is, or under a login.
type sender func(*http.Request) (*http.Response, error)

func encodeMessage[In any](in In) ([]byte, error) {
	body, err := json.Marshal(in)
	if err != nil {
		return nil, fmt.Errorf("otjwt: %w", err)
	}
	return body, nil
}

func post[Out, In any](ctx context.Context, t *Transport, send sender, path string, in In) (out Out, err error) {
	body, err := encodeMessage(in)
	if err != nil {
		return out, err
	}
	req, err := t.endpointRequest(ctx, http.MethodPost, path, body)
	if err != nil {
		return out, err
	}
	req.Header.Set("Content-Type", "application/json")
	return exchange[Out](send, req)
}

// postUnsigned calls an endpoint that takes no token.
func postUnsigned[Out, In any](ctx context.Context, t *Transport, path string, in In) (Out, error) {
	out, err := post[Out](ctx, t, t.sendAsIs, path, in)
	noteMiddleware(err, protocol.CodeMissingToken)
	return out, err
}

// postSigned calls an endpoint with a session that may have expired.
func postSigned[Out any](ctx context.Context, t *Transport, s *session, path string) (out Out, err error) {
	req, err := t.endpointRequest(ctx, http.MethodPost, path, nil)
	if err != nil {
		return out, err
	}
	req.Header.Set("Authorization", s.signRequest(t.home(), t.clock(t.home()), targetOf(req), &body{form: wire.FormEmpty}))
	out, err = exchange[Out](t.sendAsIs, req)
	noteMiddleware(err, protocol.CodeTokenExpired)
	return out, err
}

// noteMiddleware explains a code that the endpoint which was called never gives.
func noteMiddleware(err error, code Code) {
	if refusal, ok := endpointRefusal(err); ok && refusal.Code == code {
		refusal.hint = "the middleware answered in place of the endpoint: " + mountHint
	}
}

// exchange follows no redirect, which could take a password elsewhere.
func exchange[Out any](send sender, req *http.Request) (out Out, err error) {
	var body []byte
	var answer http.Response
	limit := wire.MaxMessageSize
	if _, isList := any(out).(wire.SessionList); isList {
		limit = wire.MaxSessionListSize
	}
	_, err = callOut(req.Context(), callbackBase, func(context.Context) (none, error) {
		resp, err := send(req)
		if err != nil {
			return none{}, err
		}
		defer func() { _ = resp.Body.Close() }()
		answer = *resp
		body, err = io.ReadAll(io.LimitReader(resp.Body, int64(limit)+1))
		return none{}, err
	})
	if err != nil {
		return out, networkError{err}
	}
	if answer.StatusCode/100 != 2 {
		refusal := newError(&answer, body)
		if refusal.Code == "" {
			refusal.Detail = req.URL.Path + " did not answer as an otjwt endpoint: " + strangerHint(req.URL.Path, answer.StatusCode)
		}
		return out, refusal
	}
	if len(body) > limit {
		return out, fmt.Errorf("otjwt: the answer of %s is larger than %d KiB: if it should be smaller, %s", req.URL.Path, limit>>10, strangerHint(req.URL.Path, answer.StatusCode))
	}
	if !decodeAnswer(answer.StatusCode, body, &out) {
		return out, fmt.Errorf("otjwt: %s answered %d, but not as an otjwt endpoint: %s", req.URL.Path, answer.StatusCode, strangerHint(req.URL.Path, answer.StatusCode))
	}
	return out, nil
}

// decodeAnswer reports whether a success is the endpoint's. A catch-all page
// that says 200 has not logged anybody in or out.
func decodeAnswer[Out any](status int, body []byte, out *Out) bool {
	switch message := any(out).(type) {
	case *none:
		return status == http.StatusNoContent
	case *Grant:
		return json.Unmarshal(body, out) == nil && message.Token != ""
	case *wire.KeyResponse:
		return json.Unmarshal(body, out) == nil && message.KeyID != ""
	case *wire.SessionList:
		return json.Unmarshal(body, out) == nil && message.Sessions != nil
	}
	return json.Unmarshal(body, out) == nil
}

const mountHint = "Mount may be missing on the server, or the URL (Config.BaseURL) or the endpoint prefix (Config.EndpointPrefix) may differ from the server's"

// strangerHint names the likely causes of an answer that is not otjwt's.
func strangerHint(path string, status int) string {
	if status == http.StatusTooManyRequests || status >= http.StatusInternalServerError {
		return "the server or a proxy before it may be down or busy; if not, " + mountHint
	}
	is := func(endpoint string) bool { return strings.HasSuffix(path, endpoint) }
	switch {
	case is(wire.PathLogin), is(wire.PathRenew), is(wire.PathLogout):
		return mountHint
	case is(wire.PathSessions), is(wire.PathEndSession):
		return mountHint + ", or its Config.SessionEndpoints may be off"
	case is(wire.PathConfirm):
		return mountHint + ", or its Config.Accounts or Config.FreshLogin may be off"
	}
	return mountHint + ", or its Config.Accounts may be off"
}

// persist repeats a login, renewal or logout, at most maxRetries times, while
// that may help. try makes a new proof each time; wait is waitOut, or stricter.
func persist[Out any](ctx context.Context, t *Transport, try func() (Out, error), wait func(context.Context, *Error) bool) (Out, error) {
	for retries := 0; ; retries++ {
		out, err := try()
		if err == nil || retries == maxRetries || ctx.Err() != nil {
			return out, err
		}
		refusal, refused := errors.AsType[*Error](err)
		_, broken := errors.AsType[networkError](err)
		switch {
		case broken && retries == 0: // most often a kept-alive connection that had died
		case !refused:
			return out, err
		case refusal.Code == protocol.CodeClockSkew:
			t.setClock(t.home(), refusal.problem.Time)
		case refusal.Code == protocol.CodeTokenReplayed:
		case !wait(ctx, refusal):
			return out, err
		}
	}
}

// waitOut reports whether it has waited for a 429 or 503 to pass.
func waitOut(ctx context.Context, refusal *Error) bool {
	wait := max(refusal.RetryAfter, defaultWait)
	if refusal.Status != http.StatusTooManyRequests && refusal.Status != http.StatusServiceUnavailable || wait > maxWait {
		return false
	}
	select {
	case <-time.After(wait):
		return true
	case <-ctx.Done():
		return false
	}
}
