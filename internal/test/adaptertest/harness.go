package adaptertest

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

const (
	second = time.Second
	minute = time.Minute
	get    = http.MethodGet
	post   = http.MethodPost
	passed = core.Code("passed")
)

// site is the app, running on one framework.
type site struct {
	*testing.T
	*App
	addr, url string
	origin    string // the first of Config.Origins
	clock     rig.Clock
	log       rig.Log
	raw       *http.Transport
}

func start(t *testing.T, serve Server, cfg core.Config) *site {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	rig.OK(t, err)
	s := &site{T: t, addr: l.Addr().String(), url: "http://" + l.Addr().String()}
	s.raw = &http.Transport{MaxIdleConnsPerHost: 64, ExpectContinueTimeout: minute}
	t.Cleanup(s.raw.CloseIdleConnections)
	if cfg.Origins == nil {
		cfg.Origins = []string{s.url}
	}
	cfg.Now, cfg.Logger, cfg.Limits.PasswordKiB = s.clock.Now, s.log.Logger(), 8
	s.App = &App{Auth: otjwttest.NewAuth(t, cfg), release: make(chan struct{})}
	s.origin = s.Auth.Origins()[0]
	serve(t, l, s.App)
	t.Cleanup(func() { close(s.release) })
	return s
}

func (s *site) signerFor(login core.Login) rig.Signer {
	grant, err := s.Auth.Issue(s.Context(), login)
	rig.OK(s, err)
	return rig.NewSigner(grant, s.origin, s.clock.Now)
}

func (s *site) signer() rig.Signer { return s.signerFor(core.Login{Subject: "u1"}) }

// transport is a real client of baseURL, by default on the server's clock.
func (s *site) transport(baseURL string, cfg clienttransport.Config) *clienttransport.Transport {
	cfg.BaseURL, cfg.Base = baseURL, cmp.Or[http.RoundTripper](cfg.Base, s.raw)
	if cfg.Now == nil {
		cfg.Now = s.clock.Now
	}
	if cfg.KeyStore == nil {
		cfg.Login = func(ctx context.Context) (core.Grant, error) { return s.Auth.Issue(ctx, core.Login{Subject: "u1"}) }
	}
	transport, err := clienttransport.New(cfg)
	rig.OK(s, err)
	return transport
}

func (s *site) client() http.RoundTripper { return s.transport(s.url, clienttransport.Config{}) }

type answer struct {
	*http.Response
	text    string
	problem wire.Problem
	seen    seen
}

// code is "passed" for a 2xx, and the status for a failure that is not otjwt's.
func (a answer) code() core.Code {
	if a.StatusCode/100 == 2 {
		return passed
	}
	return cmp.Or(a.problem.Code, core.Code(a.Status))
}

// request takes headers as name, value, name, value.
func (s *site) request(method, url, body string, headers ...string) *http.Request {
	if strings.HasPrefix(url, "/") {
		url = s.url + url
	}
	req, err := http.NewRequestWithContext(s.Context(), method, url, strings.NewReader(body))
	rig.OK(s, err)
	for i := 0; i < len(headers); i += 2 {
		if headers[i+1] != "" {
			req.Header.Add(headers[i], headers[i+1])
		}
	}
	return req
}

// do reports a failure as a status, so that goroutines can call it.
func do(via http.RoundTripper, req *http.Request) answer {
	resp, err := (&http.Client{Transport: via}).Do(req)
	if err != nil {
		return answer{Response: &http.Response{Status: err.Error()}}
	}
	defer func() { _ = resp.Body.Close() }()
	body, _ := io.ReadAll(resp.Body)
	a := answer{Response: resp, text: string(body)}
	_, _ = json.Unmarshal(body, &a.problem), json.Unmarshal(body, &a.seen)
	return a
}

func (s *site) send(method, target, body, token string, headers ...string) answer {
	return do(s.raw, s.request(method, target, body, append(headers, "Authorization", token)...))
}

func (s *site) signed(signer rig.Signer, method, target, body string, headers ...string) answer {
	return s.send(method, target, body, signer.Sign(method, target, body), headers...)
}

// expect also holds each refusal to the form that the protocol gives it.
func (s *site) expect(a answer, want core.Code) answer {
	s.Helper()
	if a.code() != want {
		s.Fatalf("got %s, want %s: %s", a.code(), want, a.text)
	}
	if want == passed {
		return a
	}
	status := cmp.Or(map[core.Code]int{
		core.CodeInvalidRequest: 400, core.CodeInsufficientScope: 403, core.CodeMethodNotAllowed: 405, core.CodeUsernameTaken: 409,
		core.CodeBodyTooLarge: 413, core.CodeRateLimited: 429, core.CodeUnavailable: 503,
	}[want], 401)
	now := s.clock.Now().UnixMilli()
	rig.Equal(s, a.StatusCode, status)
	rig.Equal(s, a.problem, wire.Problem{Status: status, Title: http.StatusText(status), Detail: cmp.Or(a.problem.Detail, "a detail"), Code: want, Time: now})
	rig.Equal(s, a.Header.Values("Content-Type"), []string{"application/problem+json"})
	rig.Equal(s, a.Header.Get("Cache-Control"), "no-store")
	rig.Equal(s, a.Header.Get("Retry-After") != "", status == 429 || status == 503)
	if status == 401 {
		rig.Equal(s, a.Header.Get("WWW-Authenticate"), fmt.Sprintf(`OTJWT error="%s", time="%d"`, want, now))
	}
	return a
}
