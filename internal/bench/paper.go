package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

const slicesPerRun = 20

var payload = bytes.Repeat([]byte("0123456789abcdef"), 64)

// series is one way to make the experiment's request, and its runs' times.
type series struct {
	name   string
	server *httptest.Server
	send   func(*http.Request) (*http.Response, error)
	micros []float64 // per request, for each run
}

// experiment compares the modes with a bearer token, which comes first.
type experiment struct {
	title  string
	series []*series
}

var sendPayload = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
	must(io.Copy(io.Discard, r.Body))
	must(w.Write(payload))
})

func bearerSeries() *series {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		claims := must(verifyBearer(r.Header.Get("Authorization")))
		type claimsKey struct{}
		sendPayload(w, r.WithContext(context.WithValue(r.Context(), claimsKey{}, claims)))
	}))
	authorization := "Bearer " + bearerToken(0)
	return &series{name: "bearer", server: server, send: func(req *http.Request) (*http.Response, error) {
		req.Header.Set("Authorization", authorization)
		return server.Client().Do(req)
	}}
}

// paperExperiment times whole requests over loopback, one after another. Within
// a run the series take turns, since the machine drifts more than they differ.
func (e effort) paperExperiment() []experiment {
	experiments := []experiment{{title: "GET, 1 KiB answer"}, {title: "POST, 1 KiB each way"}}
	for i, body := range [][]byte{nil, payload} {
		all := []*series{bearerSeries()}
		for _, mode := range []core.Mode{core.ModeRequest, core.ModeTOTP, core.ModeHOTP} {
			server := httptest.NewUnstartedServer(nil)
			auth := newAuth(core.Config{Mode: mode, Origins: []string{"http://" + server.Listener.Addr().String()}})
			defer auth.Close()
			server.Config.Handler = nethttp.Middleware(auth)(sendPayload)
			server.Start()
			client := &http.Client{Transport: newClient(auth, 0, server.Client().Transport)}
			all = append(all, &series{name: string(mode), server: server, send: client.Do})
		}
		for _, s := range all {
			defer s.server.Close()
			s.time(body, e.paperRequests/10+1) // warm up
		}
		for run := range e.paperRuns {
			for _, s := range all {
				s.micros = append(s.micros, 0)
			}
			for turn := range slicesPerRun * len(all) {
				s := all[(run+turn)%len(all)]
				s.micros[run] += s.time(body, e.paperRequests/slicesPerRun) / slicesPerRun
			}
		}
		experiments[i].series = all
		for _, s := range all[1:] {
			overhead := s.overheadAgainst(all[0])
			row(fmt.Sprintf("loopback %s, %s", experiments[i].title, s.name), fmt.Sprintf("%.1f µs", median(s.micros)),
				fmt.Sprintf("%.1f µs", median(all[0].micros)), fmt.Sprintf("%+.1f%%", overhead), "≤ 0%", overhead <= 0)
		}
	}
	return experiments
}

// overheadAgainst is the median of the runs' overheads.
func (s *series) overheadAgainst(base *series) (percent float64) {
	var ratios []float64
	for run := range s.micros {
		ratios = append(ratios, s.micros[run]/base.micros[run])
	}
	return 100 * (median(ratios) - 1)
}

func (s *series) time(body []byte, requests int) (microsPerRequest float64) {
	method := http.MethodGet
	if body != nil {
		method = http.MethodPost
	}
	start := time.Now()
	for range requests {
		resp, err := s.send(must(http.NewRequest(method, s.server.URL+path, bytes.NewReader(body))))
		check(err)
		if n := must(io.Copy(io.Discard, resp.Body)); resp.StatusCode != http.StatusOK || n != int64(len(payload)) {
			panic(s.name + ": " + resp.Status)
		}
		check(resp.Body.Close())
	}
	return micros(time.Since(start)) / float64(requests)
}
