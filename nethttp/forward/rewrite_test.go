package forward_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/nethttp/forward"
)

// A token does not tell %5C from a backslash, which the URL class of Node takes for a slash.
func TestRespelledPathKeepsItsMeaning(t *testing.T) {
	u := newUpstream(t, nil)
	g := newGateway(t, u.URL, core.Config{}, core.Policy{})
	token := g.token("DELETE", "/files/..%5Cadmin", "")
	g.send("DELETE", `/files/..\admin`, "", token)
	rig.Equal(t, u.one(t).RequestURI, "/files/..%5Cadmin")
	status, _ := g.send("DELETE", "/files/a#b", "", g.token("DELETE", "/files/a%23b", ""))
	rig.Equal(t, []int{status, len(u.take())}, []int{401, 0})
}

// HTTP/2 lets a space into the target, where it would split a request line of HTTP/1.
func TestSpaceStaysOutOfTheRequestLine(t *testing.T) {
	u := newUpstream(t, nil)
	g := newGateway(t, u.URL, core.Config{}, core.Policy{})
	front := httptest.NewUnstartedServer(g.Config.Handler)
	front.EnableHTTP2 = true
	front.StartTLS()
	defer front.Close()
	get := func(signed, path, query string) int {
		req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, front.URL, nil)
		rig.OK(t, err)
		req.URL.Opaque, req.URL.RawQuery = path, query
		req.Header.Set("Authorization", g.signer.Sign("GET", signed, ""))
		resp, err := front.Client().Do(req)
		rig.OK(t, err)
		rig.OK(t, resp.Body.Close())
		return resp.StatusCode
	}
	rig.Equal(t, get("/a%20HTTP/1.0", "/a HTTP/1.0", ""), 200)
	rig.Equal(t, u.one(t).RequestURI, "/a%20HTTP/1.0")
	rig.Equal(t, get("/a?b c", "/a", "b c"), 200)
	rig.Equal(t, u.one(t).RequestURI, "/a?b%20c")
}

func TestNoHeaderOverridesWhatWasSigned(t *testing.T) {
	u := newUpstream(t, nil)
	g := newGateway(t, u.URL, core.Config{}, core.Policy{})
	for _, name := range []string{"X-Original-URL", "x_rewrite_url", "X-Forwarded-Uri", "X-Forwarded-Method", "X-Forwarded-Prefix", "X-Forwarded-Port", "X-Forwarded-Scheme", "X-Forwarded-Ssl", "X-Real-IP"} {
		rig.Equal(t, g.signed("POST", "/x", "", name+": forged"), 200)
		rig.Lacks(t, u.one(t).Header, "forged")
	}
	for _, name := range []string{"X-HTTP-Method-Override", "X-HTTP-Method", "x_method_override"} {
		rig.Equal(t, []any{name, g.signed("POST", "/x", "", name+": DELETE"), len(u.take())}, []any{name, 400, 0})
	}
	g.signed("GET", "/x", "", "X-Original: kept")
	rig.Equal(t, u.one(t).Header.Get("X-Original"), "kept")
}

func TestTokenInAURLStaysAtTheGateway(t *testing.T) {
	u := newUpstream(t, nil)
	g := newGateway(t, u.URL, core.Config{}, core.Policy{AllowURLToken: true, Optional: true})
	for referer, want := range map[string]string{
		g.withURLToken("/page", "?"): "/page", g.withURLToken("/page?a=1", "&"): "/page?a=1", "/page?otjwt=mine&": "/page?otjwt=mine&", "/page?": "/page?",
	} {
		g.signed("GET", "/x", "", "Referer: "+g.URL+referer)
		rig.Equal(t, u.one(t).Referer(), g.URL+want)
	}
	// A token that is not the last parameter is not verified, and so is still unspent.
	for sent, want := range map[string]string{g.withURLToken("/x?a=1", "&") + "&_=2": "/x?a=1&_=2", "/x?otjwt=mine&b": "/x?otjwt=mine&b"} {
		g.send("GET", sent, "", "Accept: */*")
		got := u.one(t)
		rig.Equal(t, []any{got.RequestURI, got.claims(t)["sub"]}, []any{want, nil})
	}
	link := g.withURLToken("/x", "?")
	g.signed("POST", link, "")
	rig.Equal(t, u.one(t).RequestURI, link) // here it is a signed part of the target
}

// Some servers stop reading HTTP at an upgrade, and would take the body for the next request.
func TestOnlyAGetWithoutABodyIsUpgraded(t *testing.T) {
	u := newUpstream(t, nil)
	g := newGateway(t, u.URL, core.Config{}, core.Policy{})
	for request, want := range map[[2]string]string{{"GET", ""}: "websocket", {"POST", ""}: "", {"GET", "GET /next HTTP/1.1\r\n\r\n"}: ""} {
		g.signed(request[0], "/x", request[1], "Connection: Upgrade", "Upgrade: websocket")
		got := u.one(t)
		rig.Equal(t, []string{got.Header.Get("Upgrade"), got.body}, []string{want, request[1]})
	}
}

func TestContextOfAnotherRequestGivesNoAssertion(t *testing.T) {
	u := newUpstream(t, nil)
	auth := otjwttest.NewAuth(t, core.Config{})
	proxy, err := forward.NewProxy(auth, forward.ProxyConfig{Upstream: forward.Destination{Origin: u.URL}, Policy: core.Policy{Optional: true}})
	rig.OK(t, err)
	other := core.WithIdentity(t.Context(), otjwttest.Identity(t, auth, alice))
	proxy.ServeHTTP(httptest.NewRecorder(), httptest.NewRequestWithContext(other, http.MethodPost, "/unsigned", strings.NewReader("body")))
	rig.Equal(t, u.one(t).claims(t)["sub"], nil)
}
