package forward_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
	"github.com/otjwt/otjwt/nethttp/forward"
)

// dial has a deadline only so that a hang ends as a failure.
func dial(t *testing.T, server *httptest.Server) net.Conn {
	conn, err := net.Dial("tcp", server.Listener.Addr().String())
	rig.OK(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	rig.OK(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return conn
}

// exchange returns every byte that answers a signed GET.
func (g *gateway) exchange(server *httptest.Server) string {
	conn := dial(g.t, server)
	_, err := fmt.Fprintf(conn, "GET /x HTTP/1.1\r\nHost: h\r\nConnection: close\r\n%s\r\n\r\n", g.token("GET", "/x", ""))
	rig.OK(g.t, err)
	all, err := io.ReadAll(conn)
	rig.OK(g.t, err)
	return string(all)
}

func TestNoPartOfAnAnswerSpeaksForTheGateway(t *testing.T) {
	plant := func(w http.ResponseWriter, r *http.Request, prefix string) {
		w.Header()[prefix+"Set-Cookie"] = []string{"otjwt=planted", "theme=dark"}
		w.Header().Set(prefix+forward.Header, r.Header.Get(forward.Header))
	}
	for name, answer := range map[string]http.HandlerFunc{
		"early hints": func(w http.ResponseWriter, r *http.Request) {
			plant(w, r, "")
			w.WriteHeader(http.StatusEarlyHints)
		},
		"trailers": func(w http.ResponseWriter, r *http.Request) {
			_ = http.NewResponseController(w).Flush()
			plant(w, r, http.TrailerPrefix)
		},
		"announced trailers": func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Trailer", "Set-Cookie, "+forward.Header)
			w.WriteHeader(http.StatusOK)
			plant(w, r, "")
		},
		// A browser sends a cookie without a name as its value alone.
		"nameless cookie": func(w http.ResponseWriter, _ *http.Request) {
			w.Header()["Set-Cookie"] = []string{"=otjwt=planted", "= otjwt-8080=planted; Path=/", "theme=dark"}
		},
	} {
		t.Run(name, func(t *testing.T) {
			g := newGateway(t, newUpstream(t, answer).URL, core.Config{}, core.Policy{})
			got := g.exchange(g.Server)
			rig.Lacks(t, got, "planted", "eyJ")
			rig.Contains(t, got, "200 OK", "theme=dark")
		})
	}
}

// ReverseProxy empties the header after it has passed on a 1xx.
func TestEarlyHintsKeepTheHeadersOfOuterMiddleware(t *testing.T) {
	u := newUpstream(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusEarlyHints) })
	g := newGateway(t, u.URL, core.Config{}, core.Policy{})
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "sandbox")
		g.Config.Handler.ServeHTTP(w, r)
	}))
	defer front.Close()
	_, final, _ := strings.Cut(g.exchange(front), "200 OK")
	rig.Contains(t, final, "sandbox")
}

// Each side waits for the other. An HTTP/1 server that is not told otherwise throws away
// the rest of an upload when the answer begins.
func TestAnswerMayBeginBeforeTheUploadEnds(t *testing.T) {
	u := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		_ = control.EnableFullDuplex()
		for lines := bufio.NewScanner(r.Body); lines.Scan(); {
			_, _ = fmt.Fprintln(w, lines.Text())
			_ = control.Flush()
		}
	}))
	t.Cleanup(u.Close)
	g := newGateway(t, u.URL, core.Config{}, core.Policy{})
	conn := dial(t, g.Server)
	token := g.signer.SignWith(g.signer.Factor(wire.FormUncovered), "POST", "/echo", "")
	_, err := fmt.Fprintf(conn, "POST /echo HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\nAuthorization: %s\r\n\r\n6\r\nfirst\n\r\n", token)
	rig.OK(t, err)
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	rig.OK(t, err)
	defer func() { _ = resp.Body.Close() }()
	upload := httputil.NewChunkedWriter(conn)
	_, _ = io.WriteString(upload, "second\n")
	_, _ = io.WriteString(conn, "0\r\n\r\n")
	echo, err := io.ReadAll(resp.Body)
	rig.Equal(t, []any{string(echo), err, resp.Close}, []any{"first\nsecond\n", nil, true})
}

func TestFinishedUploadKeepsItsConnection(t *testing.T) {
	g := newGateway(t, newUpstream(t, nil).URL, core.Config{}, core.Policy{})
	conn := dial(t, g.Server)
	answers := bufio.NewReader(conn)
	for _, body := range []string{"Content-Length: 1\r\n\r\nb", "Transfer-Encoding: chunked\r\n\r\n1\r\nb\r\n0\r\n\r\n", "Content-Length: 1\r\n\r\nb"} {
		token := g.signer.SignWith(g.signer.Factor(wire.FormUncovered), "POST", "/x", "")
		_, err := fmt.Fprintf(conn, "POST /x HTTP/1.1\r\nHost: h\r\nAuthorization: %s\r\n%s", token, body)
		rig.OK(t, err)
		resp, err := http.ReadResponse(answers, nil)
		rig.OK(t, err)
		rig.Equal(t, []any{resp.StatusCode, resp.Close, resp.Body.Close()}, []any{200, false, nil})
	}
}

func TestClientThatExpectsContinueGetsIt(t *testing.T) {
	u := newUpstream(t, nil)
	g := newGateway(t, u.URL, core.Config{}, core.Policy{})
	conn := dial(t, g.Server)
	token := g.signer.SignWith(g.signer.Factor(wire.FormUncovered), "POST", "/x", "")
	_, err := fmt.Fprintf(conn, "POST /x HTTP/1.1\r\nHost: h\r\nAuthorization: %s\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n", token)
	rig.OK(t, err)
	answers := bufio.NewReader(conn)
	status := func() int {
		resp, err := http.ReadResponse(answers, nil)
		rig.OK(t, err)
		rig.OK(t, resp.Body.Close())
		return resp.StatusCode
	}
	rig.Equal(t, status(), 100)
	_, _ = io.WriteString(conn, "body")
	rig.Equal(t, []any{status(), u.one(t).body}, []any{200, "body"})
}
