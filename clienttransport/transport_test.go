package clienttransport_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
	"github.com/otjwt/otjwt/nethttp"
)

var modes = []core.Mode{core.ModeRequest, core.ModeTOTP, core.ModeHOTP}

func TestNewReportsEveryMistake(t *testing.T) {
	key, err := KeyFile("testdata/key-v1.json").Load(t.Context())
	rig.OK(t, err)
	const url = "https://api.example.com"
	_, err = New(Config{BaseURL: "api.example.com", Origins: []string{"http://other.example"}, Timeout: -1})
	rig.Contains(t, err, "has no scheme", "AllowInsecureHTTP", "no way to get a session", "negative")
	for want, cfg := range map[string]Config{
		"must be saved":      {BaseURL: url, Key: key, Password: password},
		"Key or KeyStore, n": {BaseURL: url, Key: key, KeyStore: KeyInMemory(key)},
		"Login or a key":     {BaseURL: url, Key: key, Login: func(context.Context) (Grant, error) { return Grant{}, nil }},
		"no key of its own":  {BaseURL: url, Grant: &Grant{}},
		"is not a JWT":       {BaseURL: url, Key: key, Grant: &Grant{TokenType: "OTJWT", Token: "a.b\r\n.c"}},
	} {
		_, err := New(cfg)
		rig.Contains(t, err, want)
	}
	cfg := Config{BaseURL: url, KeyStore: KeyInMemory(key), Password: password}
	transport, err := New(cfg)
	rig.OK(t, err)
	rig.Lacks(t, fmt.Sprintf("%v %+v %#v %+v", cfg, cfg, cfg, transport), password)
}

func TestWrongClocksAndLongSleeps(t *testing.T) {
	for _, mode := range modes {
		for _, skew := range []time.Duration{time.Hour, -time.Hour} {
			a := newAPI(t, core.Config{Mode: mode})
			a.clientClock.Advance(skew)
			grant, err := a.issue(t.Context())
			rig.OK(t, err)
			for _, client := range []*Transport{a.transport(Config{Grant: &grant}), a.loggedIn(), a.transport(Config{Login: a.issue})} {
				rig.OK(t, a.get(client))
				a.serverClock.Advance(24 * time.Hour) // a laptop wakes
				a.clientClock.Advance(24 * time.Hour)
				rig.OK(t, a.get(client))
				a.clientClock.Advance(-3 * time.Hour) // its clock is set
				rig.OK(t, a.get(client))
			}
			rig.Equal(t, a.count("/auth/login"), 2) // one clock_skew, one success
		}
	}
}

func TestRenewsAheadOfExpiryWithoutWaiting(t *testing.T) {
	a := newAPI(t, core.Config{})
	client := a.loggedIn()
	first, _ := client.Grant()
	answered, release := a.delay("/auth/renew")
	a.serverClock.Advance(12 * time.Minute)
	a.clientClock.Advance(12 * time.Minute)
	rig.OK(t, a.get(client))
	<-answered
	rig.OK(t, a.get(client))
	release()
	testenv.Eventually(t, "a new grant", func() bool { grant, _ := client.Grant(); return grant.Token != first.Token })
	a.serverClock.Advance(5 * time.Minute)
	a.clientClock.Advance(5 * time.Minute)
	rig.OK(t, a.get(client))
	rig.Equal(t, []int{a.count("/auth/renew"), a.count("/x")}, []int{1, 3})
}

func TestFailedEarlyRenewalIsNotTheCallersProblem(t *testing.T) {
	a := newAPI(t, core.Config{})
	client := a.loggedIn()
	a.answer("/auth/renew", 500)
	a.serverClock.Advance(12 * time.Minute)
	a.clientClock.Advance(12 * time.Minute)
	rig.OK(t, client.Login(t.Context())) // waits for the renewal
	for range 20 {
		rig.OK(t, a.get(client))
	}
	rig.Equal(t, a.count("/auth/renew"), 1)
}

func TestOneExpiryIsOneRenewal(t *testing.T) {
	a := newAPI(t, core.Config{})
	client := a.loggedIn()
	a.clientClock.Advance(11 * time.Minute)
	a.serverClock.Advance(17 * time.Minute)
	answered, release := a.delay("/late")
	late := make(chan error)
	go func() { _, err := do(client, a.request("GET", "/late", nil)); late <- err }()
	<-answered
	rig.Equal(t, rig.Parallel(200, func(int) error { return a.get(client) }), map[error]int{nil: 200})
	release()
	rig.OK(t, <-late)
	rig.Equal(t, a.count("/auth/renew"), 2) // the first learns the clock
	rig.Equal(t, a.count("/auth/login"), 1)
}

// expire moves both clocks past the token's life.
func (a *api) expire() { a.advance(time.Hour) }

func (a *api) advance(d time.Duration) {
	a.serverClock.Advance(d)
	a.clientClock.Advance(d)
}

func TestCancellingTheRequestThatStartedARenewal(t *testing.T) {
	a := newAPI(t, core.Config{})
	client := a.loggedIn()
	a.expire()
	answered, release := a.delay("/auth/renew")
	ctx, cancel := context.WithCancel(t.Context())
	first, second := make(chan error), make(chan error)
	go func() { _, err := do(client, a.request("GET", "/x", nil).WithContext(ctx)); first <- err }()
	<-answered
	go func() { second <- a.get(client) }()
	cancel()
	rig.Is(t, <-first, context.Canceled)
	release()
	rig.OK(t, <-second)
	rig.Equal(t, a.count("/auth/renew"), 1)
}

func TestRequestIsUnchangedAndItsBodyClosedOnce(t *testing.T) {
	for _, size := range []int{0, 10, 1<<20 + 1} {
		for _, known := range []bool{false, true} {
			a := newAPI(t, core.Config{})
			client := a.loggedIn()
			for _, renewalFails := range []bool{false, true} {
				if a.expire(); renewalFails {
					a.answer("/auth/renew", 500)
				}
				text := strings.Repeat("x", size)
				body := newSpyBody(text)
				req := a.request("POST", "/x", body)
				if req.Header.Set("Authorization", "mine"); known {
					req.ContentLength = int64(size)
				}
				echoed, err := do(client, req)
				rig.Equal(t, err != nil, renewalFails)
				rig.Equal(t, renewalFails || echoed == text, true)
				rig.Equal(t, req.Header, http.Header{"Authorization": {"mine"}})
				rig.Equal(t, req.Body == io.ReadCloser(body) && req.GetBody == nil, true)
				testenv.Eventually(t, "the body is closed", func() bool { return body.closed.Load() > 0 })
				rig.Equal(t, body.closed.Load(), 1)
			}
		}
	}
}

func TestBrokenBodyIsNotSent(t *testing.T) {
	a := newAPI(t, core.Config{})
	client := a.loggedIn()
	broken := &spyBody{Reader: iotest.ErrReader(io.ErrNoProgress)}
	req := a.request("POST", "/x", broken)
	req.ContentLength = 5
	_, err := do(client, req)
	rig.Is(t, err, io.ErrNoProgress)
	for _, body := range []io.Reader{newSpyBody("abc"), strings.NewReader("abc"), strings.NewReader("abcdefgh")} {
		req := a.request("POST", "/x", body)
		req.ContentLength = 5
		_, err = do(client, req)
		rig.Contains(t, err, "ContentLength 5")
	}
	rig.Equal(t, []int{int(broken.closed.Load()), a.count("/x")}, []int{1, 0})
}

func TestRetryHasIdenticalBytes(t *testing.T) {
	a := newAPI(t, core.Config{})
	client := a.loggedIn()
	a.on("/x", func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		body, _ := io.ReadAll(r.Body) // else the close can reset the connection under the answer
		r.Body = io.NopCloser(strings.NewReader(string(body)))
		w.Header().Set("Connection", "close")
		next.ServeHTTP(w, r)
	})
	large := strings.Repeat("0123456789", 110_000)
	for text, body := range map[string]io.Reader{"small": newSpyBody("small"), large: strings.NewReader(large)} {
		a.serverClock.Advance(time.Hour)
		echoed, err := do(client, a.request("POST", "/x", body))
		rig.OK(t, err)
		rig.Equal(t, echoed == text, true)
	}
	rig.Equal(t, a.count("/x"), 4)

	// What cannot be rewound is not sent again, but the next request is ready.
	a.serverClock.Advance(time.Hour)
	_, err := do(client, a.request("POST", "/x", newSpyBody(large)))
	rig.Is(t, err, &Error{Code: core.CodeTokenExpired})
	_, err = do(client, a.request("POST", "/x", newSpyBody(large)))
	rig.OK(t, err)
	rig.Equal(t, a.count("/x"), 6)
}

func TestBodiesAreCoveredUpToTheLimit(t *testing.T) {
	a := newAPI(t, core.Config{})
	client := a.loggedIn()
	for size, want := range map[int]string{1 << 20: "404", 1<<20 + 1: "body_mismatch"} {
		_, err := do(client, a.request("POST", "/covered", strings.NewReader(strings.Repeat("x", size))))
		rig.Contains(t, err, want)
	}
}

func TestStreamThatWaitsForTheResponse(t *testing.T) {
	a := newAPI(t, core.Config{})
	a.on("/duplex", func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		nethttp.Middleware(a.auth)(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			control := http.NewResponseController(w)
			_, _ = control.EnableFullDuplex(), control.Flush()
			_, _ = io.Copy(w, r.Body)
		})).ServeHTTP(w, r)
	})
	reader, writer := io.Pipe()
	resp, err := a.loggedIn().RoundTrip(a.request("POST", "/duplex", io.MultiReader(strings.NewReader("before, "), reader)))
	rig.OK(t, err)
	_, _ = io.WriteString(writer, "after")
	rig.OK(t, writer.Close())
	echoed, err := io.ReadAll(resp.Body)
	rig.OK(t, errors.Join(err, resp.Body.Close()))
	rig.Equal(t, string(echoed), "before, after")
}

func TestWhichRefusalsAreRetried(t *testing.T) {
	for _, c := range []struct {
		mode              core.Mode
		method, challenge string
		status, tries     int
	}{
		{core.ModeRequest, "GET", "", 401, 1},
		{core.ModeRequest, "GET", `Bearer error="token_expired"`, 401, 1},
		{core.ModeRequest, "GET", `OTJWT error="token_expired"`, 403, 1},
		{core.ModeRequest, "POST", `OTJWT error="token_expired"`, 401, 4},
		{core.ModeRequest, "POST", `OTJWT error="session_ended"`, 401, 4},
		{core.ModeRequest, "POST", `OTJWT error="clock_skew"`, 401, 4},
		{core.ModeRequest, "PUT", `OTJWT error="token_replayed"`, 401, 4},
		{core.ModeRequest, "POST", `OTJWT error="token_replayed"`, 401, 1},
		{core.ModeRequest, "PATCH", `OTJWT error="token_replayed"`, 401, 1},
		{core.ModeRequest, "GET", `OTJWT error="body_mismatch"`, 401, 1},
		{core.ModeRequest, "GET", `OTJWT error="invalid_token"`, 401, 1},
		{core.ModeTOTP, "GET", `OTJWT error="invalid_token"`, 401, 2},
		{core.ModeHOTP, "GET", `OTJWT error="invalid_token"`, 401, 2},
	} {
		a := newAPI(t, core.Config{Mode: c.mode})
		a.answer("/x", c.status, "WWW-Authenticate", c.challenge)
		resp, err := a.loggedIn().RoundTrip(a.request(c.method, "/x", nil))
		rig.OK(t, err)
		rig.Equal(t, Refusal(resp) != nil, c.status == 401 && strings.HasPrefix(c.challenge, "OTJWT"))
		rig.OK(t, resp.Body.Close())
		rig.Equal(t, resp.Request.Header.Get("Authorization"), "")
		if resp.StatusCode != c.status || a.count("/x") != c.tries {
			t.Errorf("%v: %d after %d tries", c, resp.StatusCode, a.count("/x"))
		}
	}
}

func TestBusyRenewalIsWaitedOutBrieflyAndEndsNothing(t *testing.T) {
	a := newAPI(t, core.Config{})
	client := a.loggedIn()
	a.expire()
	a.answer("/auth/renew", 429, "Retry-After", "60")
	refusal, _ := errors.AsType[*Error](a.get(client))
	rig.Equal(t, fmt.Sprint(refusal.Status, refusal.RetryAfter, a.count("/auth/renew")), "429 1m0s 1")
	a.advance(time.Minute)
	a.on("/auth/renew", func(w http.ResponseWriter, _ *http.Request, _ http.Handler) {
		a.on("/auth/renew", nil)
		w.WriteHeader(503)
	})
	rig.OK(t, a.get(client))
	rig.Equal(t, []int{a.count("/auth/renew"), a.count("/auth/login")}, []int{3, 1})
}

func TestNothingIsSignedAfterAForeignRedirect(t *testing.T) {
	a := newAPI(t, core.Config{})
	var tokens []string
	stranger := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		tokens = append(tokens, r.Header.Get("Authorization"))
		http.Redirect(w, r, a.URL+"/back", http.StatusTemporaryRedirect)
	}))
	defer stranger.Close()
	a.answer("/out", 307, "Location", stranger.URL)
	a.answer("/back", 307, "Location", "/x")
	forgetful := rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
		resp, err := a.Client().Transport.RoundTrip(req)
		if err == nil {
			resp.Request = nil
		}
		return resp, err
	})
	client := a.transport(Config{Login: a.issue, Base: forgetful})
	_, err := do(client, a.request("POST", "/out", strings.NewReader("body")))
	rig.Is(t, err, &Error{Code: core.CodeMissingToken})

	// Nor does a password follow a redirect.
	a.answer("/auth/register", 307, "Location", stranger.URL)
	_, err = a.transport(Config{KeyStore: KeyInMemory(Key{}), Password: password}).Register(t.Context(), Registration{Username: "demo"})
	rig.Contains(t, err, "307")
	rig.Equal(t, tokens, []string{""})

	_, err = client.SignURL(t.Context(), stranger.URL)
	rig.Contains(t, err, "origin")
	rig.Contains(t, client.Sign(httptest.NewRequest("GET", stranger.URL, nil)), "origin")
}

func TestEachOriginHasItsOwnClockAndCannotEndTheSession(t *testing.T) {
	shared := core.Config{Secrets: core.NewSecrets(core.GenerateSecret()), Store: core.NewMemoryStore(0), Ledger: core.NewMemoryLedger(0)}
	home, second, misconfigured := newAPI(t, shared), newAPI(t, shared), newAPI(t, core.Config{})
	second.serverClock.Advance(5 * time.Minute)
	logins := 0
	client := home.transport(Config{Origins: []string{second.URL, misconfigured.URL}, Login: func(ctx context.Context) (Grant, error) {
		logins++
		return home.issue(ctx)
	}})
	for range 3 {
		rig.OK(t, errors.Join(home.get(client), second.get(client)))
	}
	rig.Equal(t, []int{home.count("/x"), second.count("/x")}, []int{3, 4})
	for range 30 {
		rig.Is(t, misconfigured.get(client), &Error{Code: core.CodeSessionEnded})
	}
	rig.Equal(t, home.count("/auth/renew"), 1)
	rig.OK(t, home.get(client))
	rig.Equal(t, logins, 1)
}

func TestServerTextStaysText(t *testing.T) {
	rig.Lacks(t, &Error{Status: 401, Code: "a\nb", Detail: "\x1b[2J"}, "\n", "\x1b")
}
