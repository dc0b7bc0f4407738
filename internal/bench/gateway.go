package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
	"github.com/otjwt/otjwt/nethttp/forward"
)

// gatewayEffort is how much of the gateway is measured.
type gatewayEffort struct{ rounds, requests, manySessions int }

func loopbackTransport() *http.Transport {
	return &http.Transport{MaxIdleConnsPerHost: manyInFlight, DisableCompression: true}
}

// pooled gives a bare proxy the saving that ours has, so that only otjwt's work differs.
type pooled struct{ pool sync.Pool }

func (p *pooled) Get() []byte {
	if kept, ok := p.pool.Get().(*[32 << 10]byte); ok {
		return kept[:]
	}
	return make([]byte, 32<<10)
}

func (p *pooled) Put(used []byte) { p.pool.Put((*[32 << 10]byte)(used)) }

// front is a proxy, and the client that loads it.
type front struct {
	server *httptest.Server
	client *http.Transport
	tokens func(requests int) []string // nil for a bare proxy
}

func (f front) perSecond(requests int) float64 {
	var tokens []string
	if f.tokens != nil {
		tokens = f.tokens(requests)
	}
	began := time.Now()
	check(inFlight(manyInFlight, requests, func(ctx context.Context, i int) error {
		req := must(http.NewRequestWithContext(ctx, http.MethodGet, f.server.URL+"/orders", nil))
		if tokens != nil {
			req.Header.Set("Authorization", tokens[i])
		}
		resp, err := f.client.RoundTrip(req)
		if err != nil {
			return err
		}
		if n, _ := io.Copy(io.Discard, resp.Body); resp.StatusCode != http.StatusOK || n != int64(len(payload)) {
			err = errors.New(resp.Status)
		}
		return errors.Join(err, resp.Body.Close())
	}))
	return float64(requests) / time.Since(began).Seconds()
}

func (d *deployment) newFront(handler http.Handler, tokens func(int) []string) front {
	f := front{httptest.NewServer(handler), loopbackTransport(), tokens}
	d.t.Cleanup(f.server.Close)
	return f
}

// ourFront picks among so many sessions, or with 0 opens one for each request.
func (d *deployment) ourFront(auth *core.Auth, upstream string, sessions int) front {
	d.t.Cleanup(auth.Close)
	opened := 0
	open := func(n int) []rig.Signer {
		signers := make([]rig.Signer, n)
		check(inFlight(sqlConnections, n, func(ctx context.Context, i int) error {
			grant, err := auth.Issue(ctx, login(opened+i))
			signers[i] = rig.NewSigner(grant, origin, time.Now)
			return err
		}))
		opened += n
		return signers
	}
	signers, counters := open(sessions), make([]uint32, sessions)
	proxy := must(forward.NewProxy(auth, forward.ProxyConfig{Upstream: forward.Destination{Origin: upstream}, Base: loopbackTransport()}))
	return d.newFront(proxy, func(requests int) (tokens []string) {
		if sessions == 0 {
			for _, s := range open(requests) {
				tokens = append(tokens, s.Sign(http.MethodGet, "/orders", ""))
			}
			return tokens
		}
		for range requests {
			i := rand.IntN(sessions)
			c := wire.Factor{Form: wire.FormEmpty, Time: time.Now().UnixMilli(), Stream: 1, Counter: counters[i]}
			counters[i]++
			tokens = append(tokens, signers[i].SignWith(c, http.MethodGet, "/orders", ""))
		}
		return tokens
	})
}

// reportGateway compares throughput with that of httputil.ReverseProxy. All take turns.
func (d *deployment) reportGateway(out io.Writer, e gatewayEffort) {
	upstream := httptest.NewServer(sendPayload)
	defer upstream.Close()
	bare := func(pool httputil.BufferPool) front {
		target := must(url.Parse(upstream.URL))
		rewrite := func(r *httputil.ProxyRequest) { r.SetURL(target); r.SetXForwarded() }
		return d.newFront(&httputil.ReverseProxy{Rewrite: rewrite, Transport: loopbackTransport(), BufferPool: pool}, nil)
	}
	inMemory := func(sessions int) front {
		return d.ourFront(newAuth(core.Config{TokenTTL: time.Hour}), upstream.URL, sessions)
	}
	rows := []struct {
		name  string
		front front
		rates []float64
	}{
		{name: "bare ReverseProxy", front: bare(nil)},
		{name: "the same with a buffer pool", front: bare(new(pooled))},
		{name: "gateway, in memory, 100 sessions", front: inMemory(100)},
		{name: fmt.Sprintf("gateway, in memory, %d sessions", e.manySessions), front: inMemory(e.manySessions)},
		{name: "gateway, in memory, each request a session's first", front: inMemory(0)},
		{name: fmt.Sprintf("gateway, PostgreSQL and Redis, %d sessions", e.manySessions), front: d.ourFront(d.newServer(), upstream.URL, e.manySessions)},
	}
	for round := range e.rounds + 1 {
		for turn := range rows {
			row := &rows[(round+turn)%len(rows)]
			if rate := row.front.perSecond(e.requests); round > 0 { // the first warms up
				row.rates = append(row.rates, rate)
			}
		}
	}
	against := func(rates, base []float64) float64 {
		ratios := slices.Clone(rates)
		for i := range ratios {
			ratios[i] /= base[i]
		}
		return median(ratios)
	}
	_, _ = fmt.Fprintln(out, "| proxy | requests a second | ÷ bare | ÷ bare with a pool |\n|---|---|---|---|")
	for _, row := range rows {
		_, _ = fmt.Fprintf(out, "| %s | %.0f | %.2f | %.2f |\n", row.name, median(row.rates), against(row.rates, rows[0].rates), against(row.rates, rows[1].rates))
	}
	_, _ = fmt.Fprintln(out)
}
