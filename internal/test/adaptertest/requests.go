package adaptertest

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"mime/multipart"
	"net"
	"net/http"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func multipartBody(t *testing.T, content string) (body, contentType string) {
	var b bytes.Buffer
	w := multipart.NewWriter(&b)
	file, err := w.CreateFormFile("file", "a.txt")
	rig.OK(t, err)
	_, _ = io.WriteString(file, content)
	for i := range 5 { // a parsed form does not remember this order
		rig.OK(t, w.WriteField(fmt.Sprint("field", i), "value"))
	}
	rig.OK(t, w.Close())
	return b.String(), w.FormDataContentType()
}

func gzipped(t *testing.T, data []byte) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write(data)
	rig.OK(t, w.Close())
	return b.String()
}

// checkOddRequests sends what signers and verifiers tend to disagree about.
func (s *site) checkOddRequests(client http.RoundTripper, base string) {
	s.Helper()
	for _, path := range []string{
		"/api/a(1)", "/api/é", "/api/a%20b", "/api/a%2Fb", "/api/a//b", "/api/x?", "/api/$x", "/api/100%25", "/api/a%23b",
		"/api/a+b?q=a+b&r=%26&url=http://x/y?z", "/api/x?a=1;b=2&c=%zz", "/nested/x",
	} {
		if got := do(client, s.request(get, base+path, "")); got.code() != passed {
			s.Errorf("%s: %s", path, got.code())
		}
	}
	content := strings.Repeat("0123456789", 20_000)
	form, formType := multipartBody(s.T, content)
	zipped := gzipped(s.T, []byte(content))
	chunked := s.request(post, base+"/covered/x", content)
	chunked.ContentLength = -1
	for want, req := range map[*string]*http.Request{
		&form:        s.request(post, base+"/covered/x", form, "Content-Type", formType),
		&zipped:      s.request(post, base+"/covered/x", zipped, "Content-Encoding", "gzip"),
		&content:     chunked,
		new(content): s.request(post, base+"/covered/x", content, "Expect", "100-continue"),
	} {
		rig.Equal(s, s.expect(do(client, req), passed).seen.Body, digest(*want))
	}
	rig.Equal(s, digest(do(client, s.request(post, base+"/upload", form, "Content-Type", formType)).text), digest(content))
	large := strings.Repeat(content, 10) // too large to cover
	rig.Equal(s, do(client, s.request(post, base+"/api/x", large)).seen.Body, digest(large))
}

func (u suite) TestOddRequests(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) { s.checkOddRequests(s.client(), s.url) })
}

// Fiber has no HTTP/2 of its own; TestBehindNginx brings it that.
func (u suite) TestHTTP2(t *testing.T) {
	u.onNetHTTP().eachFramework(t, func(t *testing.T, f Framework) {
		s := start(t, f.App, core.Config{})
		s.raw.Protocols = new(http.Protocols)
		s.raw.Protocols.SetUnencryptedHTTP2(true)
		s.checkOddRequests(s.client(), s.url)
		rig.Equal(t, s.expect(s.send(post, "/api/x", "body", s.signer().Sign(post, "/api/x", "")), core.CodeBodyMismatch).ProtoMajor, 2)
	})
}

// dial writes a request that no well-behaved client would.
func (s *site) dial(format string, args ...any) *bufio.Reader {
	conn, err := net.Dial("tcp", s.addr)
	rig.OK(s, err)
	s.Cleanup(func() { _ = conn.Close() })
	rig.OK(s, conn.SetDeadline(time.Now().Add(minute)))
	_, err = fmt.Fprintf(conn, format, args...)
	rig.OK(s, err)
	return bufio.NewReader(conn)
}

func (s *site) read(r *bufio.Reader) answer {
	return do(rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) { return http.ReadResponse(r, req) }), s.request(get, "/", ""))
}

func (u suite) TestTokenFitsOnlyItsOwnTarget(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		signer := s.signer()
		for _, c := range []struct {
			signed, sent string
			want         core.Code
		}{
			{"/api/a%2Fb", "/api/a/b", core.CodeInvalidToken},
			{"/api/a%3Fb", "/api/a?b", core.CodeInvalidToken},
			{"/api/a%23b", "/api/a#b", core.CodeInvalidToken},
			{"/api/a", "/api/A", core.CodeInvalidToken},
			{"/api/$%7e", "/api/%24~", passed},
			{"/api/x?q", "http://other.example/api/x?q", passed},
		} {
			s.expect(s.read(s.dial("GET %s HTTP/1.1\r\nHost: x\r\nAuthorization: %s\r\n\r\n", c.sent, signer.Sign(get, c.signed, ""))), c.want)
		}
	})
}

// A router may serve what comes before a "://", so that must not be cut off.
func (u suite) TestOddTargetsDoNotPassForAnother(t *testing.T) {
	u.eachCatchAll(t, false, core.Config{}, func(t *testing.T, s *site, _ string) {
		for _, target := range []string{"a:/admin/://h/me", "secret.txt#/://h/me", "http://h#/me", "/admin://h/me", "/me"} {
			s.read(s.dial("GET %s HTTP/1.1\r\nHost: x\r\nAuthorization: %s\r\n\r\n", target, s.signer().Sign(get, "/me", "")))
			rig.Equal(t, s.handled.Load() > 0, target == "/me")
		}
	})
}

func (u suite) TestNothingIsDecompressedForABadToken(t *testing.T) {
	const inflated = 64 << 20
	bomb := gzipped(t, make([]byte, inflated))
	u.eachSite(t, core.Config{}, func(s *site) {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		s.expect(s.send(post, "/api/x", bomb, s.signer().Sign(post, "/api/x", "other"), "Content-Encoding", "gzip"), core.CodeBodyMismatch)
		s.expect(s.send(post, "/auth/login", bomb[:60_000], "", "Content-Encoding", "gzip"), core.CodeInvalidRequest)
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; allocated > inflated/8 {
			s.Fatalf("%d bytes were allocated", allocated)
		}
	})
}

// Fiber reads a body itself, under its own ReadTimeout, unless it streams.
func (u suite) TestStalledBodyIsCutOff(t *testing.T) {
	u.streaming().eachFramework(t, func(t *testing.T, f Framework) {
		s := start(t, f.App, core.Config{Limits: core.Limits{BodyTimeout: 20 * time.Millisecond}})
		stalled := s.dial("POST /api/x HTTP/1.1\r\nHost: x\r\nAuthorization: %s\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nbo\r\n",
			s.signer().Sign(post, "/api/x", "body"))
		s.expect(s.read(stalled), core.CodeBodyMismatch)
		rig.Contains(t, s.log.String(), "timeout")
	})
}

func (u suite) TestUnreadBodyIsNotTakenForARequest(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		inner := strings.Repeat("\r\n", 8<<10) + "GET /optional/x HTTP/1.1\r\nHost: x\r\n\r\n"
		conn := s.dial("POST /api/x HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n%sGET /api/x HTTP/1.1\r\nHost: x\r\nConnection: close\r\n\r\n", len(inner), inner)
		_, _ = io.Copy(io.Discard, conn)
		rig.Contains(s, s.log.String(), "missing_token")
		rig.Equal(s, s.handled.Load(), 0)
	})
}

func (u suite) TestEachRedirectHopIsSigned(t *testing.T) {
	u.eachSite(t, core.Config{}, func(s *site) {
		moved := s.expect(do(s.client(), s.request(post, "/moved", "body")), passed)
		rig.Equal(s, moved.Request.URL.Path, "/api/new")
		rig.Equal(s, moved.seen.Body, digest("body"))
	})
}

func (u suite) TestBusyClientAcrossAnExpiry(t *testing.T) {
	rig.Slow(t)
	u.eachFramework(t, func(t *testing.T, f Framework) { busyClient(t, f, core.ModeRequest, 1_000, 1) })
}

func busyClient(t *testing.T, f Framework, mode core.Mode, requests, expiries int64) {
	const goroutines = 64
	var renewals, sent atomic.Int64
	s := start(t, f.App, core.Config{Mode: mode, OnEvent: countEvents(core.EventRenewal, &renewals)})
	// The client's clock stands still, so every expiry comes as a surprise.
	frozen := s.clock.Now()
	client := s.transport(s.url, clienttransport.Config{Now: func() time.Time { return frozen }})
	got := rig.Parallel(goroutines, func(int) core.Code {
		for n := sent.Add(1); n <= requests; n = sent.Add(1) {
			if n%(requests/(expiries+1)+1) == 0 {
				s.clock.Advance(15*minute + 10*second)
			}
			if a := do(client, s.request(post, "/api/x", fmt.Sprint(n))); a.seen.Body != digest(fmt.Sprint(n)) {
				return "failed: " + a.code()
			}
		}
		return passed
	})
	rig.Equal(t, got, map[core.Code]int{passed: goroutines})
	rig.Equal(t, s.handled.Load(), requests)
	if n := renewals.Load(); n < expiries || n > 2*expiries {
		t.Fatalf("%d renewals for %d expiries", n, expiries)
	}
}

func countEvents(kind core.EventKind, count *atomic.Int64) func(context.Context, core.Event) {
	return func(_ context.Context, e core.Event) {
		if e.Kind == kind {
			count.Add(1)
		}
	}
}
