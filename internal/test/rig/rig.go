// Package rig holds what the tests of several packages share: a clock that
// they move, and a signer with none of a real client's good sense.
package rig

import (
	"bytes"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

// Clock stands still until it is moved. It starts on a totp step's first second.
type Clock struct{ elapsed atomic.Int64 }

// Now is for Config.Now.
func (c *Clock) Now() time.Time { return time.Unix(1_800_000_000, c.elapsed.Load()) }

// Advance moves the clock, backwards too.
func (c *Clock) Advance(d time.Duration) { c.elapsed.Add(int64(d)) }

// Log collects a logger's records.
type Log struct {
	mu   sync.Mutex
	text bytes.Buffer
}

// Logger returns a logger that writes everything to l.
func (l *Log) Logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(l, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Signer makes Authorization values. Copy it and change a field to sign wrongly.
type Signer struct {
	JWT0, Origin string
	Key          []byte
	Now          func() time.Time
	Skew         time.Duration
}

// NewSigner signs for a grant that has its own key.
func NewSigner(grant protocol.Grant, origin string, now func() time.Time) Signer {
	key, _ := wire.Decode(grant.Key)
	return Signer{JWT0: grant.Token, Origin: origin, Key: key, Now: now}
}

// Factor returns a fresh C.
func (s Signer) Factor(form wire.Form) wire.Factor {
	return wire.Factor{Form: form, Time: s.Now().Add(s.Skew).UnixMilli(), Stream: rand.Uint64()}
}

// Sign covers the request and its body.
func (s Signer) Sign(method, target, body string) string {
	if body == "" {
		return s.SignWith(s.Factor(wire.FormEmpty), method, target, "")
	}
	return s.SignWith(s.Factor(wire.FormCovered), method, target, body)
}

// SignWith is Sign with a chosen C, whose tag it fills in.
func (s Signer) SignWith(c wire.Factor, method, target, body string) string {
	signer := wire.NewSigner(s.Key, s.Origin, s.JWT0)
	if c.Form == wire.FormCovered {
		c.Tag = signer.BodyTag([]byte(body))
	}
	return signer.Authorization(signer.Sign(c, wire.ParseTarget(method, target)))
}

// HOTP signs with a counter.
func (s Signer) HOTP(counter uint64) string {
	signer := wire.NewSigner(s.Key, s.Origin, s.JWT0)
	return signer.Authorization(signer.SignCounter(counter))
}

// TOTP signs with the current time step.
func (s Signer) TOTP() string {
	return s.HOTP(uint64(s.Now().Add(s.Skew).UnixMilli() / wire.TOTPStepMillis))
}

// Parallel runs f n times at once, and counts how often it gave each result.
func Parallel[T comparable](n int, f func(i int) T) map[T]int {
	results := make([]T, n)
	start := make(chan struct{})
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() {
			<-start
			results[i] = f(i)
		})
	}
	close(start)
	wg.Wait()
	counts := map[T]int{}
	for _, result := range results {
		counts[result]++
	}
	return counts
}

// RoundTripFunc is an http.RoundTripper.
type RoundTripFunc func(*http.Request) (*http.Response, error)

// RoundTrip calls f.
func (f RoundTripFunc) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }
