package forward_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/nethttp/forward"
)

func redirect(w http.ResponseWriter, r *http.Request) {
	if to := r.URL.Query().Get("to"); to != "" {
		http.Redirect(w, r, to, http.StatusFound)
	}
}

func TestOnlyDestinationsGetAnAssertion(t *testing.T) {
	auth := otjwttest.NewAuth(t, core.Config{})
	orders, billing, stranger := newUpstream(t, redirect), newUpstream(t, redirect), newUpstream(t, redirect)
	transport, err := forward.NewTransport(auth, nil, forward.Destination{Origin: orders.URL}, forward.Destination{Origin: billing.URL + "/", Audience: "billing", OnlyScopes: []string{"b"}})
	rig.OK(t, err)
	client := &http.Client{Transport: transport}
	defer client.CloseIdleConnections()
	caller := core.WithIdentity(t.Context(), otjwttest.Identity(t, auth, alice))
	get := func(ctx context.Context, url string) error {
		req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
		rig.OK(t, err)
		req.Header["Otjwt-Assertion"], req.Header["otjwt_assertion"] = []string{"the client's"}, []string{"the client's"}
		resp, err := client.Do(req)
		rig.Equal(t, req.Header.Get(forward.Header), "the client's")
		if err != nil {
			return err
		}
		return resp.Body.Close()
	}
	asserted := func(u *upstream) (audiences []any) {
		for _, s := range u.take() {
			rig.Lacks(t, s.Header, "the client's")
			audiences = append(audiences, s.claims(t)["aud"])
		}
		return audiences
	}

	rig.OK(t, get(caller, billing.URL))
	claims := billing.one(t).claims(t)
	rig.Equal(t, []any{claims["sub"], claims["aud"], claims["scope"]}, []any{"alice", "billing", "b"})
	rig.OK(t, get(caller, orders.URL+"?to=/again?to="+stranger.URL))
	rig.Equal(t, [][]any{asserted(orders), asserted(stranger)}, [][]any{{orders.URL, orders.URL}, {nil}})

	// Another origin must not steer a call that is made as the user.
	for _, first := range []*upstream{stranger, billing} {
		rig.OK(t, get(caller, first.URL+"?to="+orders.URL+"?to=/again"))
		rig.Equal(t, asserted(orders), []any{nil, nil})
	}

	rig.Contains(t, get(t.Context(), orders.URL), "no assertion for the caller", "missing_token")
	rig.Equal(t, len(orders.take()), 0)
	rig.OK(t, get(t.Context(), stranger.URL))
}

func TestMistakesShowAtStart(t *testing.T) {
	secrets := core.NewSecrets(core.GenerateSecret())
	auth := otjwttest.NewAuth(t, core.Config{Secrets: secrets})
	for says, d := range map[string]forward.Destination{
		"no scheme": {Origin: "orders"}, "use https": {Origin: "http://orders"}, "has a path": {Origin: "https://orders/v1"},
		"wildcards": {Origin: "https://*.internal"}, "user name": {Origin: "https://u:secret@orders"}, "Audience": {Origin: "https://orders", Audience: "a\nb"},
	} {
		_, err := forward.NewTransport(auth, nil, d)
		rig.Contains(t, err, says)
		_, err = forward.NewProxy(auth, forward.ProxyConfig{Upstream: d})
		rig.Contains(t, err, says)
		rig.Lacks(t, err, "secret")
	}
	plain := forward.Destination{Origin: "http://orders", AllowInsecureHTTP: true}
	_, err := forward.NewTransport(auth, nil, plain)
	rig.OK(t, err)
	_, err = forward.NewTransport(auth, nil, plain, plain)
	rig.Contains(t, err, "two destinations")
	_, err = forward.NewTransport(auth, nil)
	rig.Contains(t, err, "needs a Destination")

	keys, err := secrets.VerifierKeys("https://example.com")
	rig.OK(t, err)
	service := otjwttest.NewAuth(t, core.Config{VerifierKeys: core.NewVerifierKeys(keys), Ledger: core.NewMemoryLedger(16)})
	_, err = forward.NewTransport(service, nil, plain)
	rig.Contains(t, err, "only verifies")
	defer func() { rig.Contains(t, recover(), "only verifies") }()
	forward.JWKS(service)
}

func TestJWKS(t *testing.T) {
	handler := forward.JWKS(otjwttest.NewAuth(t, core.Config{}))
	for method, status := range map[string]int{"GET": 200, "POST": 405} {
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, httptest.NewRequest(method, "/", nil))
		rig.Equal(t, []any{w.Code, strings.Contains(w.Body.String(), `"kty":"EC"`)}, []any{status, status == 200})
	}
}

func newCaller(t *testing.T, u *upstream) (http.RoundTripper, *http.Request) {
	auth := otjwttest.NewAuth(t, core.Config{})
	transport, err := forward.NewTransport(auth, nil, forward.Destination{Origin: u.URL})
	rig.OK(t, err)
	req, err := http.NewRequestWithContext(core.WithIdentity(t.Context(), otjwttest.Identity(t, auth, alice)), http.MethodPost, u.URL+"/x", nil)
	rig.OK(t, err)
	return transport, req
}

// An ingress chooses the service by Host, which a handler may have copied from its client.
func TestAssertionGoesToNoOtherHostAtADestination(t *testing.T) {
	u := newUpstream(t, nil)
	transport, first := newCaller(t, u)
	own := first.URL.Host
	for _, c := range []struct {
		host, opaque string
		sent         int
	}{{"other.example", "", 0}, {"127.0.0.1", "", 0}, {"", "//other.example/x", 0}, {own, "http://other.example/x", 0}, {"", "", 1}, {own, "/a%2Fb", 1}, {own, "//" + own + "/x", 1}} {
		req := first.Clone(first.Context())
		req.Host, req.URL.Opaque = c.host, c.opaque
		if resp, err := transport.RoundTrip(req); err == nil {
			rig.OK(t, resp.Body.Close())
		} else {
			rig.Contains(t, err, "names another host")
		}
		rig.Equal(t, []any{c, len(u.take())}, []any{c, c.sent})
	}
}

// summing sets its trailers when it has been read, as a checksum does.
type summing struct{ trailer http.Header }

func (s summing) Read([]byte) (int, error) {
	s.trailer.Set("Sum", "42")
	s.trailer.Set(forward.Header, "the client's")
	return 0, io.EOF
}

func TestTrailersPassButForAnAssertion(t *testing.T) {
	u := newUpstream(t, nil)
	transport, req := newCaller(t, u)
	req.Trailer = http.Header{"Sum": nil, forward.Header: {"the client's"}}
	req.Body, req.ContentLength = io.NopCloser(io.MultiReader(strings.NewReader("body"), summing{req.Trailer})), -1
	resp, err := transport.RoundTrip(req)
	rig.OK(t, err)
	rig.OK(t, resp.Body.Close())
	rig.Equal(t, u.one(t).Trailer, http.Header{"Sum": {"42"}})
}

func TestResponseShowsNoAssertionAndAnUnknownRedirectGetsNone(t *testing.T) {
	u := newUpstream(t, nil)
	transport, req := newCaller(t, u)
	for cause, want := range map[*http.Response]any{nil: "alice", {StatusCode: http.StatusFound}: nil} {
		req.Response = cause
		resp, err := transport.RoundTrip(req)
		rig.OK(t, err)
		rig.Equal(t, []any{u.one(t).claims(t)["sub"], resp.Request.Header.Get(forward.Header), resp.Body.Close()}, []any{want, "", nil})
	}
}

type closeNoter struct {
	io.Reader
	closed bool
}

func (c *closeNoter) Close() error {
	c.closed = true
	return nil
}

func TestCallThatFailsUnsentClosesItsBody(t *testing.T) {
	transport, req := newCaller(t, newUpstream(t, nil))
	body := &closeNoter{Reader: strings.NewReader("body")}
	req.Body = body
	_, err := transport.RoundTrip(req.WithContext(t.Context())) //nolint:bodyclose // there is no response
	rig.Equal(t, []bool{err != nil, body.closed}, []bool{true, true})
}
