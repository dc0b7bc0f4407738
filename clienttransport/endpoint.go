package clienttransport

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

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

func (t *Transport) endpointRequest(ctx context.Context, method, path string, body []byte) (*http.Request, error) {
	return http.NewRequestWithContext(ctx, method, t.home().name+t.endpointPath+path, bytes.NewReader(body))
}

func post[Out, In any](ctx context.Context, t *Transport, via http.RoundTripper, path string, in In) (out Out, err error) {
	body, err := json.Marshal(in)
	if err != nil {
		return out, fmt.Errorf("otjwt: %w", err)
	}
	req, err := t.endpointRequest(ctx, http.MethodPost, path, body)
	if err != nil {
		return out, err
	}
	req.Header.Set("Content-Type", "application/json")
	return exchange[Out](via, req)
}

// postSigned calls an endpoint with a session that may have expired.
func postSigned[Out any](ctx context.Context, t *Transport, s *session, path string) (out Out, err error) {
	req, err := t.endpointRequest(ctx, http.MethodPost, path, nil)
	if err != nil {
		return out, err
	}
	req.Header.Set("Authorization", s.signRequest(t.home(), t.clock(t.home()), targetOf(req), &body{form: wire.FormEmpty}))
	return exchange[Out](t.base, req)
}

// exchange follows no redirect, which could take a password elsewhere.
func exchange[Out any](via http.RoundTripper, req *http.Request) (out Out, err error) {
	resp, err := via.RoundTrip(req)
	if err != nil {
		return out, networkError{err}
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(resp.Body, wire.MaxMessageSize))
	if err != nil {
		return out, networkError{err}
	}
	if resp.StatusCode/100 != 2 {
		refusal := newError(resp, body)
		if refusal.Code == "" {
			refusal.Detail = req.URL.Path + " did not answer as an otjwt endpoint: check the URL, the endpoint prefix and the server's settings"
		}
		return out, refusal
	}
	// A catch-all page that says 200 has not logged anybody out.
	if _, empty := any(out).(none); empty && resp.StatusCode != http.StatusNoContent || !empty && json.Unmarshal(body, &out) != nil {
		return out, fmt.Errorf("otjwt: %s answered %d, but not as an otjwt endpoint", req.URL.Path, resp.StatusCode)
	}
	return out, nil
}

// persist repeats a login, renewal or logout, at most maxRetries times, while
// that may help. try makes a new proof each time.
func persist[Out any](ctx context.Context, t *Transport, try func() (Out, error)) (Out, error) {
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
		case refusal.Code == wire.CodeClockSkew:
			t.setClock(t.home(), refusal.problem.Time)
		case refusal.Code == wire.CodeTokenReplayed:
		case !waitOut(ctx, refusal):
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
