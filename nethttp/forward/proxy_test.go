package forward_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
	"github.com/otjwt/otjwt/internal/wire"
	"github.com/otjwt/otjwt/nethttp"
	"github.com/otjwt/otjwt/nethttp/forward"
)

type gateway struct {
	t *testing.T
	*httptest.Server
	auth   *core.Auth
	signer rig.Signer
}

func newGateway(t *testing.T, upstreamURL string, cfg core.Config, policy core.Policy) *gateway {
	g := &gateway{t: t}
	if cfg.Logger == nil {
		cfg.Logger = quiet
	}
	g.Server, g.auth = otjwttest.NewServer(t, cfg, func(auth *core.Auth) http.Handler {
		proxy, err := forward.NewProxy(auth, forward.ProxyConfig{Upstream: forward.Destination{Origin: upstreamURL}, Policy: policy})
		rig.OK(t, err)
		return proxy
	})
	grant, err := g.auth.Issue(t.Context(), alice)
	rig.OK(t, err)
	g.signer = rig.NewSigner(grant, g.URL, time.Now)
	return g
}

// send writes the bytes itself, since Go's client would tidy them up.
func (g *gateway) send(method, target, body string, headers ...string) (status int, header http.Header) {
	g.t.Helper()
	conn, err := net.Dial("tcp", g.Listener.Addr().String())
	rig.OK(g.t, err)
	defer func() { _ = conn.Close() }()
	if !strings.Contains(strings.Join(headers, ""), "chunked") {
		headers = append(headers, fmt.Sprint("Content-Length: ", len(body)))
	}
	_, err = fmt.Fprintf(conn, "%s %s HTTP/1.1\r\nHost: unsigned.example\r\n%s\r\n\r\n%s", method, target, strings.Join(headers, "\r\n"), body)
	rig.OK(g.t, err)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	rig.OK(g.t, err)
	rig.OK(g.t, resp.Body.Close())
	return resp.StatusCode, resp.Header
}

func (g *gateway) token(method, target, body string) string {
	return "Authorization: " + g.signer.Sign(method, target, body)
}

func (g *gateway) signed(method, target, body string, headers ...string) int {
	g.t.Helper()
	status, _ := g.send(method, target, body, append(headers, g.token(method, target, body))...)
	return status
}

func (g *gateway) withURLToken(target, separator string) string {
	token, _ := wire.CutScheme(g.signer.Sign("GET", target, ""))
	return target + separator + "otjwt=" + token
}

func TestTargetAndBodyArriveAsSigned(t *testing.T) {
	u := newUpstream(t, nil)
	g := newGateway(t, u.URL, core.Config{}, core.Policy{})
	for _, target := range []string{"/", "/a//b/../c/./", "/a%2Fb%2f%25", "/a%2Fb|\"é", "/%63ache?", "/q?a=1;b=%zz&&c=+%20?", "//evil.example/a%2Fb", "/x?otjwt=mine", "/a:b@c;d=[e]*"} {
		rig.Equal(t, []any{target, g.signed("POST", target, "a body")}, []any{target, 200})
		got := u.one(t)
		rig.Equal(t, []string{got.Method, got.RequestURI, got.body}, []string{"POST", target, "a body"})
	}
	for sent, want := range map[string]string{"//a%2Fb|\"é\\": "//a%2Fb%7C%22%C3%A9%5C", "http://evil.example/a%2Fb?c": "/a%2Fb?c", "http://evil.example": "/"} {
		rig.Equal(t, g.signed("GET", sent, ""), 200)
		got := u.one(t)
		rig.Equal(t, []string{got.RequestURI, "http://" + got.Host}, []string{want, u.URL})
	}
}

func TestNothingIsForwardedWithoutItsToken(t *testing.T) {
	u := newUpstream(t, nil)
	g := newGateway(t, u.URL, core.Config{}, core.Policy{})
	spent := g.token("POST", "/x", "body")
	g.send("POST", "/x", "body", spent)
	assertion := forward.Header + ": " + u.one(t).Header.Get(forward.Header)
	for _, header := range []string{spent, assertion, g.token("POST", "/y", "body"), g.token("POST", "/x", "other")} {
		status, _ := g.send("POST", "/x", "body", header)
		rig.Equal(t, status, 401)
	}
	rig.Equal(t, []int{g.signed("TRACE", "/x", ""), g.signed("track", "/x", ""), g.signed("CONNECT", "/x", ""), g.signed("GET", "*", ""), g.signed("GET", "ftp://host/x", "")}, []int{501, 501, 501, 400, 400})
	rig.Equal(t, newGateway(t, u.URL, core.Config{}, core.Policy{Scopes: []string{"admin"}}).signed("GET", "/x", ""), 403)
	rig.Equal(t, len(u.take()), 0)
}

func TestUpstreamGetsOurAssertionAndNoCredential(t *testing.T) {
	u := newUpstream(t, nil)
	g := newGateway(t, u.URL, core.Config{}, core.Policy{AllowURLToken: true, Optional: true})
	forged := []string{
		"Otjwt-Assertion: forged", "otjwt_assertion: forged", "OTJWT.ASSERTION: forged", "Connection: Otjwt-Assertion, X-Forwarded-For",
		"X-Forwarded-For: 203.0.113.9", "X_Forwarded_Host: forged", "Forwarded: for=forged",
		"Cookie: otjwt=forged; theme=\"a b\";otjwt-8080 =forged; otjwt-x=kept", "Cookie: __Host-otjwt=forged",
	}
	check := func(subject any, target string) {
		t.Helper()
		got := u.one(t)
		rig.Lacks(t, []any{got.Header, got.Trailer}, "forged", "Authorization", "Accept-Encoding")
		rig.Equal(t, []any{got.claims(t)["sub"], got.RequestURI, got.Header["Cookie"]}, []any{subject, target, []string{`theme="a b"; otjwt-x=kept`}})
		rig.Equal(t, []string{got.Header.Get("X-Forwarded-For"), got.Header.Get("X-Forwarded-Proto") + "://" + got.Header.Get("X-Forwarded-Host")}, []string{"127.0.0.1", g.URL})
	}
	g.signed("GET", "/x", "", forged...)
	check("alice", "/x")
	g.send("GET", g.withURLToken("/x?a=1", "&"), "", forged...)
	check("alice", "/x?a=1")
	g.send("GET", g.withURLToken("/x", "?"), "", forged...)
	check("alice", "/x")
	g.send("GET", "/x", "", forged...)
	check(nil, "/x")
	g.send("POST", "/x", "1\r\nb\r\n0\r\nOtjwt-Assertion: forged\r\n\r\n", append(forged, "Transfer-Encoding: chunked", "Trailer: Otjwt-Assertion", g.token("POST", "/x", "b"))...)
	check("alice", "/x")

	g.signed("GET", "/x", "", "Connection: Upgrade", "Upgrade: h2c")
	rig.Lacks(t, u.one(t).Header, "Upgrade")
	newGateway(t, u.URL, core.Config{TrustedProxies: []string{"127.0.0.1"}}, core.Policy{}).signed("GET", "/x", "", "X-Forwarded-For: 203.0.113.9")
	rig.Equal(t, u.one(t).Header.Get("X-Forwarded-For"), "203.0.113.9")
}

func TestUpstreamCannotSpeakForTheGateway(t *testing.T) {
	u := newUpstream(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header()["Www-Authenticate"] = []string{`Basic realm="x"`, `Bearer, otjwt error="clock_skew", time="1800000000000"`}
		w.Header()["Set-Cookie"] = []string{"otjwt=planted; Path=/", "__Host-otjwt-8443=planted", "theme=dark"}
		w.Header().Set(forward.Header, r.Header.Get(forward.Header))
		w.WriteHeader(http.StatusUnauthorized)
	})
	g := newGateway(t, u.URL, core.Config{}, core.Policy{})
	resp, err := otjwttest.Client(t, g.auth, alice).Post(g.URL+"/pay", "text/plain", strings.NewReader("once"))
	rig.OK(t, err)
	rig.OK(t, resp.Body.Close())
	rig.Equal(t, []any{resp.StatusCode, resp.Header["Www-Authenticate"], resp.Header["Set-Cookie"], resp.Header.Get(forward.Header)}, []any{401, []string{`Basic realm="x"`}, []string{"theme=dark"}, ""})
	rig.Equal(t, u.one(t).body, "once")
}

func TestUpstreamThatIsDownGives502AndLogsNoSecret(t *testing.T) {
	log := new(rig.Log)
	g := newGateway(t, "http://"+testenv.FreeAddr(t), core.Config{Logger: log.Logger()}, core.Policy{AllowURLToken: true})
	status, _ := g.send("GET", g.withURLToken("/x?private", "&"), "", "Accept: */*")
	rig.Equal(t, status, 502)
	rig.Contains(t, log, "forwarding failed")
	rig.Lacks(t, log, "private", "eyJ")
}

// Each side waits for the other, so buffering would hang this test.
func TestStreamsFlowAndEndWithTheirSession(t *testing.T) {
	gotFirst := make(chan struct{})
	u := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/upload":
			_, _ = io.ReadFull(r.Body, make([]byte, 5))
			close(gotFirst)
			rest, _ := io.ReadAll(r.Body)
			_, _ = w.Write(rest)
		case "/events":
			_, _ = io.WriteString(w, "data: 1\n")
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		default:
			socket, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true})
			for err == nil {
				var message []byte
				if _, message, err = socket.Read(r.Context()); err == nil {
					err = socket.Write(r.Context(), websocket.MessageText, fmt.Append(message, r.Header.Get(forward.Header) != ""))
				}
			}
		}
	}))
	defer u.Close()
	g := newGateway(t, u.URL, core.Config{}, core.Policy{AllowURLToken: true})
	client := otjwttest.Client(t, g.auth, alice)

	body, upload := io.Pipe()
	go func() {
		_, _ = io.WriteString(upload, "first")
		<-gotFirst
		_, _ = io.WriteString(upload, "second")
		_ = upload.Close()
	}()
	resp, err := client.Post(g.URL+"/upload", "text/plain", body)
	rig.OK(t, err)
	rest, err := io.ReadAll(resp.Body)
	rig.Equal(t, []any{string(rest), err, resp.Body.Close()}, []any{"second", nil, nil})

	stream, err := client.Get(g.URL + "/events")
	rig.OK(t, err)
	defer func() { _ = stream.Body.Close() }()
	events := bufio.NewReader(stream.Body)
	line, _ := events.ReadString('\n')
	rig.Equal(t, line, "data: 1\n")

	socket, _, err := websocket.Dial(t.Context(), g.URL+g.withURLToken("/socket", "?"), nil) //nolint:bodyclose // the library does
	rig.OK(t, err)
	defer func() { _ = socket.CloseNow() }()
	rig.OK(t, socket.Write(t.Context(), websocket.MessageText, []byte("asserted: ")))
	_, echo, err := socket.Read(t.Context())
	rig.Equal(t, []any{string(echo), err}, []any{"asserted: true", nil})

	if !testing.Short() {
		rig.OK(t, g.auth.EndSessions(t.Context(), "alice"))
		_, _, err = socket.Read(t.Context())
		rig.Contains(t, err, "EOF")
		_, err = events.ReadByte()
		rig.Is(t, err, io.ErrUnexpectedEOF)
	}
}

func newProxy(t *testing.T, auth *core.Auth, to forward.Destination) http.Handler {
	proxy, err := forward.NewProxy(auth, forward.ProxyConfig{Upstream: to})
	rig.OK(t, err)
	return proxy
}

func TestProxyNarrowsScopesAsConfiguredAtStart(t *testing.T) {
	u, auth := newUpstream(t, nil), otjwttest.NewAuth(t, core.Config{})
	only := []string{"a"}
	one, none := newProxy(t, auth, forward.Destination{Origin: u.URL, OnlyScopes: only}), newProxy(t, auth, forward.Destination{Origin: u.URL, OnlyScopes: []string{}})
	only[0] = "b"
	for proxy, want := range map[http.Handler]any{one: "a", none: nil} {
		proxy.ServeHTTP(httptest.NewRecorder(), otjwttest.Request(t, auth, alice, "GET", "/x", nil))
		rig.Equal(t, u.one(t).claims(t)["scope"], want)
	}
}

func TestUpstreamLearnsTheOriginAndKeepsItsOwnAuthorization(t *testing.T) {
	u, auth := newUpstream(t, nil), otjwttest.NewAuth(t, core.Config{Origins: []string{"https://a.example", "https://b.example"}})
	newProxy(t, auth, forward.Destination{Origin: u.URL}).ServeHTTP(httptest.NewRecorder(), otjwttest.Request(t, auth, alice, "GET", "https://b.example/x", nil))
	rig.Equal(t, u.one(t).Header.Get("X-Forwarded-Host"), "b.example")

	newGateway(t, u.URL, core.Config{}, core.Policy{Optional: true}).send("GET", "/x", "", "Authorization: Basic dTpw")
	rig.Equal(t, u.one(t).Header.Get("Authorization"), "Basic dTpw")
}

func TestSessionThatEndsOnTheWayToTheProxyIsRefused(t *testing.T) {
	clock := new(rig.Clock)
	u, auth := newUpstream(t, nil), otjwttest.NewAuth(t, core.Config{Now: clock.Now})
	proxy, answer := newProxy(t, auth, forward.Destination{Origin: u.URL}), httptest.NewRecorder()
	nethttp.Middleware(auth)(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		clock.Advance(time.Second)
		rig.OK(t, auth.EndSessions(t.Context(), "alice"))
		proxy.ServeHTTP(w, r)
	})).ServeHTTP(answer, otjwttest.Request(t, auth, alice, "GET", "/x", nil))
	rig.Equal(t, []int{answer.Code, len(u.take())}, []int{401, 0})
	rig.Contains(t, answer.Header(), "session_ended")
}

func TestClientThatLeavesIsNotLoggedAsAFailure(t *testing.T) {
	ctx, leave := context.WithCancel(t.Context())
	defer leave()
	u := newUpstream(t, func(_ http.ResponseWriter, r *http.Request) {
		leave()
		<-r.Context().Done()
	})
	log := new(rig.Log)
	auth, answer := otjwttest.NewAuth(t, core.Config{Logger: log.Logger()}), httptest.NewRecorder()
	newProxy(t, auth, forward.Destination{Origin: u.URL}).ServeHTTP(answer, otjwttest.Request(t, auth, alice, "GET", "/x", nil).WithContext(ctx))
	rig.Equal(t, answer.Code, 502)
	rig.Lacks(t, log, "forwarding failed")
}
