package main

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"mime/multipart"
	"net/http"
	"strings"
	"testing"
)

func TestRoutes(t *testing.T) {
	for framework := range frameworks {
		for _, mode := range []string{"request", "totp", "hotp"} {
			t.Run(framework+"/"+mode, func(t *testing.T) {
				p := start(t, "-framework", framework, "-mode", mode, "-token-ttl", "10m")
				client, account := p.signUp(t, "ada")
				get := func(via http.RoundTripper, path string, status int, says string) {
					t.Helper()
					expectAnswer(t, via, p.request(t, http.MethodGet, path, nil), status, says)
				}
				get(http.DefaultTransport, "/healthz", http.StatusOK, "ok")
				get(http.DefaultTransport, "/elsewhere", http.StatusNotFound, "")
				for _, path := range []string{"/api/me", "/api/admin", echoPrefix, echoPrefix + "a//b", echoPrefix + "../../healthz"} {
					get(http.DefaultTransport, path, http.StatusUnauthorized, "missing_token")
				}
				get(client, "/api/me", http.StatusOK, `{"subject":"`+account.Subject+`"}`)
				get(client, "/api/admin", http.StatusForbidden, "insufficient_scope")
				if grant, _ := client.Grant(); string(grant.Mode) != mode || grant.ExpiresIn != 600 {
					t.Errorf("the flags gave %v", grant)
				}
				checkEchoTargets(t, p, client)
				if invented := p.request(t, "BREW", echoPrefix+"x", nil); framework == "fiber" {
					expectAnswer(t, client, invented, http.StatusBadRequest, "method")
				} else {
					expectAnswer(t, client, invented, http.StatusOK, echoOf(""))
				}
				checkEchoBodies(t, p, client)

				must(t, client.Renew(t.Context()))
				get(client, "/auth/keys", http.StatusOK, account.Key.ID())
				late := p.request(t, http.MethodGet, "/api/me", nil)
				must(t, client.Sign(late))
				must(t, client.Logout(t.Context()))
				expectAnswer(t, http.DefaultTransport, late, http.StatusUnauthorized, "session_ended")

				get(http.DefaultTransport, "/metrics", http.StatusOK, `# TYPE otjwt_events_total counter
otjwt_events_total{kind="login"} 1
otjwt_events_total{kind="registered"} 1
otjwt_events_total{kind="renewal"} 1
otjwt_events_total{kind="session_ended"} 1
# HELP otjwt_refusals_total Refused requests.
# TYPE otjwt_refusals_total counter
otjwt_refusals_total{code="insufficient_scope"} 1
otjwt_refusals_total{code="missing_token"} 15
otjwt_refusals_total{code="session_ended"} 1
`)
				if code := p.Stop(); code != 0 {
					t.Errorf("the server exited with %d", code)
				}
			})
		}
	}
}

func checkEchoTargets(t *testing.T, p *process, client http.RoundTripper) {
	t.Helper()
	for _, method := range strings.Fields("GET POST PUT PATCH DELETE OPTIONS TRACE QUERY PROPFIND MKCALENDAR") {
		expectAnswer(t, client, p.request(t, method, echoPrefix+"x", strings.NewReader(method)), http.StatusOK, echoOf(method))
		expectAnswer(t, http.DefaultTransport, p.request(t, method, echoPrefix+"x", nil), http.StatusUnauthorized, "missing_token")
	}
	expectAnswer(t, client, p.request(t, http.MethodHead, echoPrefix+"x", nil), http.StatusOK, "")
	for _, path := range []string{
		"", "a/", "/", "a(1)", "é", "a%20b", "a%2Fb", "a%2fb", "a//b", "a/./b", "../me", "%2E%2E/admin", "a%25b", "a;b=c",
		"$&+,:=@", "a%00b", "%FF", "a?", "a?q=1&q=2&b=%2f+", "auth/login", strings.Repeat("long/", 1000),
	} {
		expectAnswer(t, client, p.request(t, http.MethodGet, echoPrefix+path, nil), http.StatusOK, echoOf(""))
	}
}

func checkEchoBodies(t *testing.T, p *process, client http.RoundTripper) {
	t.Helper()
	var zipped, form bytes.Buffer
	zipper := gzip.NewWriter(&zipped)
	_, err := io.WriteString(zipper, strings.Repeat("squeeze ", 100))
	must(t, errors.Join(err, zipper.Close()))
	// Parsed and written again, this form would lose its preamble.
	form.WriteString("a preamble\r\n")
	parts := multipart.NewWriter(&form)
	must(t, errors.Join(parts.WriteField("z", "1"), parts.WriteField("a", "2"), parts.Close()))

	for name, c := range map[string]struct {
		body   string
		header http.Header
	}{
		"gzip":      {zipped.String(), http.Header{"Content-Encoding": {"gzip"}}},
		"multipart": {form.String(), http.Header{"Content-Type": {parts.FormDataContentType()}}},
		"form":      {"b=%20&a=+", http.Header{"Content-Type": {"application/x-www-form-urlencoded"}}},
		"uncovered": {strings.Repeat("0123456789", 500_000), http.Header{}},
	} {
		sized := strings.NewReader(c.body)
		chunked := io.MultiReader(strings.NewReader(c.body))
		for _, body := range []io.Reader{sized, chunked} {
			req := p.request(t, http.MethodPost, echoPrefix+name, body)
			req.Header = c.header
			expectAnswer(t, client, req, http.StatusOK, echoOf(c.body))
		}
	}
}
