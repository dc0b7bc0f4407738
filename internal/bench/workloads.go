package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/otjwt/otjwt/core"
)

const manySessions = 100_000

// workload is one operation on inputs that are made outside the timer.
type workload struct {
	next  source
	do    func(http.Header)
	close func()
}

// run times b.N operations, shared among workers.
func (w workload) run(b *testing.B, workers int) {
	batch := 1024
	if workers > 0 {
		batch *= 8 // so that starting the goroutines does not count
	}
	inputs := make([]http.Header, batch)
	for i := range inputs {
		inputs[i] = header("")
	}
	b.ReportAllocs()
	b.ResetTimer()
	for left := b.N; left > 0; left -= batch {
		b.StopTimer()
		inputs = inputs[:min(left, batch)]
		for _, h := range inputs {
			h["Authorization"][0] = w.next()
		}
		b.StartTimer()
		share := func(first, step int) {
			for i := first; i < len(inputs); i += step {
				w.do(inputs[i])
			}
		}
		if workers == 0 {
			share(0, 1)
		}
		var wg sync.WaitGroup
		for first := range workers {
			wg.Go(func() { share(first, workers) })
		}
		wg.Wait()
	}
}

func oneTime(mode core.Mode, sessions int) workload {
	// A slow run would outlast the default, and mix first requests in.
	auth := newAuth(core.Config{Mode: mode, Limits: core.Limits{CacheTTL: time.Hour}})
	return workload{oneTimeSource(auth, sessions), func(h http.Header) { verify(auth, h) }, auth.Close}
}

func bearer() workload {
	return workload{bearerSource(), func(h http.Header) { must(verifyBearer(h.Get("Authorization"))) }, func() {}}
}

// firstRequest verifies each JWT⁰ once, so nothing is ever remembered.
func firstRequest(cfg core.Config) workload {
	auth, n := newAuth(cfg), 0
	next := func() string {
		n++
		return sign(newClient(auth, n, nil))
	}
	return workload{next, func(h http.Header) { verify(auth, h) }, auth.Close}
}

// bearerWithProof is the least that DPoP costs: the token and one ES256 proof.
func bearerWithProof() workload {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	proof := must(jwt.NewWithClaims(jwt.SigningMethodES256, jwt.MapClaims{"htm": "GET", "htu": origin + path}).SignedString(key))
	w := bearer()
	token := w.do
	w.do = func(h http.Header) {
		token(h)
		must(jwt.Parse(proof, func(*jwt.Token) (any, error) { return &key.PublicKey, nil }))
	}
	return w
}

// signing is all of RoundTrip, over a base transport that answers at once.
func signing() workload {
	auth := newAuth(core.Config{})
	client := newClient(auth, 0, instant{&http.Response{StatusCode: http.StatusOK, Body: http.NoBody}})
	return workload{func() string { return "" }, func(http.Header) {
		resp, err := client.RoundTrip(template)
		check(err)
		check(resp.Body.Close())
	}, auth.Close}
}

type instant struct{ resp *http.Response }

func (i instant) RoundTrip(*http.Request) (*http.Response, error) { return i.resp, nil }

// bareHMAC shares nothing between cores, so it shows what a second one can give.
func bareHMAC() workload {
	message := []byte(bearerToken(0))
	return workload{func() string { return "" }, func(http.Header) {
		mac := hmac.New(sha256.New, bearerKey)
		mac.Write(message)
		mac.Sum(nil)
	}, func() {}}
}

// workloads are named as BenchmarkVerify's sub-benchmarks.
var workloads = map[string]func() workload{
	"otjwt":  func() workload { return oneTime(core.ModeRequest, 1) },
	"bearer": bearer,
	"many":   func() workload { return oneTime(core.ModeRequest, manySessions) },
	"first":  func() workload { return firstRequest(core.Config{}) },
	"stored": func() workload { return firstRequest(core.Config{Store: core.NewMemoryStore(0)}) },
	"totp":   func() workload { return oneTime(core.ModeTOTP, 1) },
	"hotp":   func() workload { return oneTime(core.ModeHOTP, 1) },
	"es256":  bearerWithProof,
}
