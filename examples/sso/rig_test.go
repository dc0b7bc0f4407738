package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/examples/sso/login"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

const (
	demoUser    = "demo-user"
	blockedUser = "blocked-user"
	otherAppID  = "urn:example:other-app"
)

// rig is the example's application on two servers, which share store and ledger
// and take requests in turn, with a provider of its own.
type rig struct {
	url string
	idp *localProvider
	cfg login.Config

	tokens  login.OAuthConfig
	configs [2]login.Config
	servers atomic.Pointer[[2]http.Handler]

	ahead      atomic.Int64 // how far the application's clock is ahead
	ledgerDown atomic.Bool
	oneServer  atomic.Bool // the first server takes all requests
	// tap may change what the provider answers to the application.
	tap atomic.Pointer[func(path string, answer message)]
	// network may delay, fail or rewrite the application's calls to the provider.
	network atomic.Pointer[func(*http.Request) (*http.Response, error)]
	// pause runs in place of each pause between two CIBA polls.
	pause atomic.Pointer[func(time.Duration)]

	mu      sync.Mutex
	reasons []string // of the failed logins that no test has looked at yet
	log     bytes.Buffer
	secrets []string // must not be in the log
}

// message is a JSON object.
type message map[string]json.RawMessage

func (m message) text(name string) (value string) {
	_ = json.Unmarshal(m[name], &value)
	return value
}

func (m message) set(name, value string) { m[name], _ = json.Marshal(value) }

func requireProvider(t *testing.T) {
	t.Helper()
	testenv.Require(t, "node")
	if _, err := os.Stat(providerInstalled); err == nil {
		return
	}
	const advice = "the provider is not installed: run npm ci in examples/sso/provider"
	if os.Getenv("CI") == "true" {
		t.Fatal(advice)
	}
	t.Skip(advice)
}

func newRig(t *testing.T) *rig {
	t.Helper()
	requireProvider(t)
	server := httptest.NewUnstartedServer(nil)
	r := &rig{url: "http://" + server.Listener.Addr().String()}
	var err error
	// One client is named like the API, so its ID tokens have the API's audience.
	r.idp, err = startProvider(context.Background(), r.url, t.Output(), appID, machineID, otherAppID, apiAudience)
	must(t, err)
	t.Cleanup(r.idp.stop)
	r.keepSecret(r.idp.secret)

	logger := slog.New(slog.NewTextHandler(r, &slog.HandlerOptions{Level: slog.LevelDebug, ReplaceAttr: r.noteReason}))
	ledger := faultyLedger{core.NewMemoryLedger(0), &r.ledgerDown}
	shared := core.Config{
		Secrets: core.NewSecrets(core.GenerateSecret()), Origins: []string{r.url}, FreshLogin: true,
		Store: core.NewMemoryStore(0), Ledger: ledger, Now: r.now, Logger: slog.New(slog.NewTextHandler(r, nil)),
		Authorize: func(_ context.Context, access *core.Access) error {
			if strings.HasSuffix(access.Subject, "#"+blockedUser) {
				return core.ErrDenied
			}
			return nil
		},
	}
	for i := range r.configs {
		r.cfg = login.Config{Auth: otjwttest.NewAuth(t, shared), Ledger: ledger, Logger: logger, Transport: r, Now: r.now, After: r.after}
		r.configs[i] = r.cfg
	}
	r.restart(t)
	var turn atomic.Uint32
	server.Config.Handler = http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		servers := r.servers.Load()
		if r.oneServer.Load() {
			servers[0].ServeHTTP(w, req)
			return
		}
		servers[turn.Add(1)%2].ServeHTTP(w, req)
	})
	server.Start()
	t.Cleanup(func() {
		server.Close()
		r.checkLog(t)
	})
	return r
}

// restart makes both servers learn about the provider anew.
func (r *rig) restart(t *testing.T) {
	t.Helper()
	var servers [2]http.Handler
	for i, cfg := range r.configs {
		var err error
		servers[i], err = routes(t.Context(), cfg, r.tokens, r.idp.url, r.idp.secret)
		must(t, err)
	}
	r.servers.Store(&servers)
}

// run is t.Run, and undoes what the subtest has done to clock, network and tap.
func (r *rig) run(t *testing.T, name string, test func(t *testing.T)) {
	t.Run(name, test)
	r.tap.Store(nil)
	r.network.Store(nil)
	r.ahead.Store(0)
}

func (r *rig) now() time.Time          { return time.Now().Add(time.Duration(r.ahead.Load())) }
func (r *rig) advance(d time.Duration) { r.ahead.Add(int64(d)) }

func (r *rig) after(d time.Duration) <-chan time.Time {
	done := make(chan time.Time, 1)
	go func() {
		(*r.pause.Load())(d)
		done <- r.now()
	}()
	return done
}

func (r *rig) setTap(tap func(path string, answer message)) { r.tap.Store(&tap) }

// intercept hands the application's calls of one path to handle.
func (r *rig) intercept(path string, handle func(*http.Request) (*http.Response, error)) {
	r.network.Store(new(func(req *http.Request) (*http.Response, error) {
		if req.URL.Path == path {
			return handle(req)
		}
		return http.DefaultTransport.RoundTrip(req)
	}))
}

// gatewayAnswer is what a proxy in front of the provider might say for it.
func gatewayAnswer(status int, retryAfter, body string) *http.Response {
	resp := &http.Response{StatusCode: status, Header: http.Header{}, Body: io.NopCloser(strings.NewReader(body))}
	if retryAfter != "" {
		resp.Header.Set("Retry-After", retryAfter)
	}
	return resp
}

// changeIDToken alters the ID tokens on their way from the provider.
func (r *rig) changeIDToken(change func(string) string) {
	r.setTap(func(_ string, answer message) {
		if token := answer.text("id_token"); token != "" {
			answer.set("id_token", change(token))
		}
	})
}

// RoundTrip carries the application's calls to the provider. Every test fails
// if one of them has no deadline.
func (r *rig) RoundTrip(req *http.Request) (*http.Response, error) {
	if _, ok := req.Context().Deadline(); !ok {
		return nil, fmt.Errorf("the call to %s has no deadline", req.URL)
	}
	send := http.DefaultTransport.RoundTrip
	if network := r.network.Load(); network != nil {
		send = *network
	}
	resp, err := send(req)
	if err != nil || !strings.Contains(resp.Header.Get("Content-Type"), "json") {
		return resp, err
	}
	original := resp.Body
	defer func() { _ = original.Close() }()
	var answer message
	if err := json.NewDecoder(original).Decode(&answer); err != nil {
		return nil, err
	}
	if tap := r.tap.Load(); tap != nil {
		(*tap)(req.URL.Path, answer)
	}
	r.keepSecret(answer.text("id_token"), answer.text("access_token"), answer.text("auth_req_id"))
	body, err := json.Marshal(answer)
	resp.Body = io.NopCloser(bytes.NewReader(body))
	return resp, err
}

func (r *rig) Write(line []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(line)
}

func (r *rig) noteReason(_ []string, attr slog.Attr) slog.Attr {
	r.mu.Lock()
	defer r.mu.Unlock()
	if attr.Key == "reason" {
		r.reasons = append(r.reasons, attr.Value.String())
	}
	return attr
}

// keepSecret notes values that must not be logged. Only their start is looked
// for, since log lines are cut short.
func (r *rig) keepSecret(values ...string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, value := range values {
		if len(value) >= 20 {
			r.secrets = append(r.secrets, value[:20])
		}
	}
}

func (r *rig) checkLog(t *testing.T) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, secret := range r.secrets {
		if strings.Contains(r.log.String(), secret) {
			t.Errorf("the log holds the credential %s…", secret)
		}
	}
	if t.Failed() {
		t.Logf("the application's log:\n%s", &r.log)
	}
}

// wantReason checks why the latest login failed, so that no test passes on a
// refusal for some other cause.
func (r *rig) wantReason(t *testing.T, want string) {
	t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if n := len(r.reasons); n == 0 || !strings.Contains(r.reasons[n-1], want) {
		t.Errorf("the logged reasons are %q, want the last to hold %q", r.reasons, want)
	}
	r.reasons = nil
}

// result is the application's answer to a login.
type result struct {
	status int
	header http.Header
	body   []byte
}

func (r *rig) wantFailure(t *testing.T, got result, status int, code, reason string) {
	t.Helper()
	if want := fmt.Sprintf("{%q:%q}\n", "error", code); got.status != status || string(got.body) != want {
		t.Errorf("got %d %s, want %d %s", got.status, got.body, status, want)
	}
	r.wantReason(t, reason)
}

func (r *rig) wantRefused(t *testing.T, got result, reason string) {
	t.Helper()
	r.wantFailure(t, got, http.StatusUnauthorized, "login_refused", reason)
}

func (r *rig) wantGrant(t *testing.T, got result) (grant core.Grant) {
	t.Helper()
	if got.status != http.StatusOK {
		t.Fatalf("got %d %s, want a grant", got.status, got.body)
	}
	if cache := got.header.Get("Cache-Control"); cache != "no-store" {
		t.Errorf("the grant came with Cache-Control %q", cache)
	}
	must(t, json.Unmarshal(got.body, &grant))
	r.keepSecret(grant.Token, grant.Key)
	return grant
}

func (r *rig) transport(t *testing.T, cfg clienttransport.Config) *clienttransport.Transport {
	t.Helper()
	cfg.BaseURL, cfg.Now = r.url, r.now
	transport, err := clienttransport.New(cfg)
	must(t, err)
	return transport
}

// wantSession makes a signed call, renews, and calls again with the new token.
func (r *rig) wantSession(t *testing.T, transport *clienttransport.Transport, subject string, scopes ...string) {
	t.Helper()
	call := func() core.Grant {
		me, err := callAPI(t.Context(), transport, r.url)
		must(t, err)
		if me.Subject != subject || strings.Join(me.Scopes, " ") != strings.Join(scopes, " ") {
			t.Errorf("the API saw %q with %q, want %q with %q", me.Subject, me.Scopes, subject, scopes)
		}
		grant, _ := transport.Grant()
		return grant
	}
	first := call()
	must(t, transport.Renew(t.Context()))
	if second := call(); second.Token == first.Token || second.Key != first.Key {
		t.Error("renewal did not give the same session a new token")
	}
}

// wantSessionEnd checks that the one session of subject ends at the given time,
// or shortly before it.
func (r *rig) wantSessionEnd(t *testing.T, subject string, latest time.Time) {
	t.Helper()
	held, err := r.cfg.Auth.Export(t.Context(), subject)
	must(t, err)
	if len(held.Sessions) != 1 || held.Sessions[0].Expires.After(latest) || held.Sessions[0].Expires.Before(latest.Add(-5*time.Minute)) {
		t.Errorf("the sessions are %+v, want one that ends by %v", held.Sessions, latest)
	}
}

// faultyLedger fails to record credentials on demand, while sessions could
// still be issued.
type faultyLedger struct {
	core.Ledger
	down *atomic.Bool
}

func (l faultyLedger) SpendProof(ctx context.Context, now time.Time, owner, proof string, ttl time.Duration) error {
	if l.down.Load() {
		return os.ErrDeadlineExceeded
	}
	return l.Ledger.SpendProof(ctx, now, owner, proof, ttl)
}

// forge changes one character in the middle of a JWT's signature.
func forge(token string) string { return flip(token, len(token)-20) }

func flip(text string, i int) string {
	if text[i] == 'A' {
		return text[:i] + "B" + text[i+1:]
	}
	return text[:i] + "A" + text[i+1:]
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
