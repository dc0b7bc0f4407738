package main

import (
	"fmt"
	"net/http"
	"strconv"
	"sync/atomic"
	"time"
)

const (
	// A Transport waits out a Retry-After of up to minPause by itself.
	minPause = 5 * time.Second
	// A proxy's Retry-After of a day must not outlast the outage.
	maxPause = 5 * time.Minute
)

// renewalGate keeps to the pause that a refused renewal asks for. A Transport
// cannot do that for the next invocation.
type renewalGate struct {
	next http.RoundTripper
	path string
	// until is when the pause ends, in Unix ms on our clock.
	until atomic.Int64
	// check, if set, can stop any request: a Transport's retry knows nothing of the files.
	check atomic.Pointer[func() error]
}

func (g *renewalGate) RoundTrip(req *http.Request) (*http.Response, error) {
	if check := g.check.Load(); check != nil {
		if err := (*check)(); err != nil {
			if req.Body != nil {
				_ = req.Body.Close()
			}
			return nil, err
		}
	}
	if req.URL.Path != g.path {
		return g.next.RoundTrip(req)
	}
	// More than maxPause is left only if our clock has been set back.
	if left := time.Until(time.UnixMilli(g.until.Load())); left > 0 && left <= maxPause {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, exitError{fmt.Errorf("the server has asked for a pause in renewals: try again in %v", left.Truncate(time.Second)+time.Second), exitTryLater}
	}
	resp, err := g.next.RoundTrip(req)
	if err == nil && (resp.StatusCode == http.StatusTooManyRequests || resp.StatusCode == http.StatusServiceUnavailable) {
		seconds, _ := strconv.ParseUint(resp.Header.Get("Retry-After"), 10, 31)
		if pause := time.Duration(seconds) * time.Second; pause > minPause {
			g.until.Store(time.Now().Add(min(pause, maxPause)).UnixMilli())
		}
	}
	return resp, err
}
