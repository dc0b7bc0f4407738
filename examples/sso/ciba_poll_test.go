package main

import (
	"context"
	"io"
	"net/http"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"github.com/otjwt/otjwt/examples/sso/login"
)

// ownCIBA has a terminal and a user that no other subtest has. The user
// approves during the nth pause.
func (r *rig) ownCIBA(t *testing.T, n int) *cibaLogin {
	return r.ciba(t, r.terminal(t, t.Name(), login.TerminalScope), t.Name(), "approve", n)
}

// pollFault makes what a poll gets in place of the provider's answer.
type pollFault func() (*http.Response, error)

// failPolls answers the first n polls in the provider's place.
func (r *rig) failPolls(n int32, fail pollFault) {
	var polls atomic.Int32
	r.intercept("/token", func(req *http.Request) (*http.Response, error) {
		if polls.Add(1) <= n {
			return fail()
		}
		return http.DefaultTransport.RoundTrip(req)
	})
}

func answering(status int, retryAfter, body string) pollFault {
	return func() (*http.Response, error) { return gatewayAnswer(status, retryAfter, body), nil }
}

func seconds(counts ...int) (pauses []time.Duration) {
	for _, n := range counts {
		pauses = append(pauses, time.Duration(n)*time.Second)
	}
	return pauses
}

func TestCIBAWaitsForALongPoll(t *testing.T) {
	r := newRig(t)
	for _, held := range seconds(12, 30) {
		r.run(t, held.String(), func(t *testing.T) {
			r.intercept("/token", func(req *http.Request) (*http.Response, error) {
				if deadline, _ := req.Context().Deadline(); time.Until(deadline) < held {
					return nil, context.DeadlineExceeded
				}
				r.advance(held)
				return http.DefaultTransport.RoundTrip(req)
			})
			l := r.ownCIBA(t, 2)
			must(t, l.Login(t.Context()))
			l.wantPauses(t, seconds(5, 5)...)
		})
	}
}

func TestCIBAOutlastsAFailedPoll(t *testing.T) {
	r := newRig(t)
	for name, test := range map[string]struct {
		fail  pollFault
		pause int // after the failure
		next  int // after the following poll, which is pending
	}{
		"503":                     {answering(503, "", "<h1>Busy</h1>"), 10, 5},
		"503 with Retry-After":    {answering(503, "49", ""), 49, 5},
		"Retry-After too short":   {answering(503, "0", ""), 10, 5},
		"Retry-After unreadable":  {answering(503, "-1", ""), 10, 5},
		"429":                     {answering(429, "20", `{"error":"too_many_requests"}`), 20, 5},
		"429 with slow_down":      {answering(429, "20", `{"error":"slow_down"}`), 20, 10},
		"500 with a code":         {answering(500, "", `{"error":"server_error"}`), 10, 5},
		"temporarily_unavailable": {answering(400, "", `{"error":"temporarily_unavailable"}`), 10, 5},
		"no answer in time":       {func() (*http.Response, error) { return nil, context.DeadlineExceeded }, 10, 5},
		"connection reset":        {func() (*http.Response, error) { return nil, syscall.ECONNRESET }, 10, 5},
		"answer cut short": {func() (*http.Response, error) {
			return &http.Response{StatusCode: 400, Body: io.NopCloser(iotest.ErrReader(io.ErrUnexpectedEOF))}, nil
		}, 10, 5},
		"Retry-After as a date": {func() (*http.Response, error) {
			resp := gatewayAnswer(503, "Mon, 01 Jan 2001 00:00:40 GMT", "")
			resp.Header.Set("Date", "Mon, 01 Jan 2001 00:00:00 GMT")
			return resp, nil
		}, 40, 5},
	} {
		r.run(t, name, func(t *testing.T) {
			r.failPolls(1, test.fail)
			l := r.ownCIBA(t, 3)
			must(t, l.Login(t.Context()))
			l.wantPauses(t, seconds(5, test.pause, test.next)...)
		})
	}
}

func TestCIBAGivesUpOnAProviderThatStaysDown(t *testing.T) {
	r := newRig(t)
	r.run(t, "until the request expires", func(t *testing.T) {
		r.failPolls(100, answering(503, "", ""))
		l := r.ownCIBA(t, 0)
		r.wantCIBAFailure(t, l, "unavailable", "answered 503")
		l.wantPauses(t, seconds(5, 10, 20, 40, 40, 40, 40, 40)...) // of 240
	})
	r.run(t, "for longer than that", func(t *testing.T) {
		r.failPolls(1, answering(503, "99999999999999999999999", ""))
		l := r.ownCIBA(t, 0)
		r.wantCIBAFailure(t, l, "unavailable", "answered 503")
		l.wantPauses(t, seconds(5)...)
	})
	r.run(t, "at a refusal", func(t *testing.T) {
		r.failPolls(1, answering(400, "1", `{"error":"invalid_request"}`))
		l := r.ownCIBA(t, 0)
		r.wantCIBAFailure(t, l, "login_refused", "invalid_request")
		l.wantPauses(t, seconds(5)...)
	})
	r.run(t, "before the prompt", func(t *testing.T) {
		r.intercept("/backchannel", func(*http.Request) (*http.Response, error) {
			return gatewayAnswer(429, "", `{"error":"too_many_requests"}`), nil
		})
		r.wantCIBAFailure(t, r.ownCIBA(t, 0), "unavailable", "answered 429")
	})
}

// flushOnly is the ResponseWriter of a middleware that knows of no deadlines.
type flushOnly struct {
	http.ResponseWriter
	http.Flusher
}

func TestCIBAWorksBehindAWriterWithoutDeadlines(t *testing.T) {
	r := newRig(t)
	app := r.servers.Load()[0]
	wrapped := http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		if req.URL.Path == "/login/ciba" {
			w = flushOnly{w, w.(http.Flusher)}
		}
		app.ServeHTTP(w, req)
	})
	r.servers.Store(&[2]http.Handler{wrapped, wrapped})
	must(t, r.ownCIBA(t, 1).Login(t.Context()))
}
