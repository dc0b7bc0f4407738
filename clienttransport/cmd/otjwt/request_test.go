package main

import (
	"crypto/sha256"
	"encoding/pem"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
)

func TestBodiesAreThoseOfCurl(t *testing.T) {
	origin, _ := startExample(t)
	d, url := registered(t, origin), origin+"/api/echo/x"
	const text = "\ufeffa=1\r\nb= 2\n\n"
	large := strings.Repeat("0123456789abcdef", 1<<17)
	file, binary := "@"+tempFile(t, text), "@"+tempFile(t, "\x00\r\xff\n")
	for _, c := range []struct {
		want string
		args []string
	}{
		{"", []string{"-XPOST", url}},
		{"", []string{"-d", "", url}},
		{"a=1&b=2", []string{"-d", "a=1", url, "-db=2"}},
		{"a&", []string{"-d", "a", "-d", "", url}},
		{"-x\ny", []string{url, "-X", "PUT", "--data", "-x\ny"}},
		{"a", []string{"-XGET", "-d", "a", url}},
		{"\ufeffa=1b= 2", []string{"-d", file, url}},
		{"\ufeffa=1b= 2&c", []string{"-d", "@-", "-d", "c", url}},
		{text, []string{"--data-binary", "@-", url}},
		{"\x00\r\xff\n&" + text, []string{"--data-binary", binary, "--data-binary", file, url}},
		{"@x", []string{"--data-raw", "@x", "-H", "A: 1", "-HB: 2", url}},
		{`{"a":` + text, []string{"--json", `{"a":`, "--json", file, url}},
		{large, []string{"--data-binary", "@" + tempFile(t, large), url}},
	} {
		want := fmt.Sprintf("%x", sha256.Sum256([]byte(c.want)))
		contains(t, d.signAndCurl(text, c.args...), want)
		contains(t, d.run(0, text, append([]string{"request"}, c.args...)...).stdout, want)
	}
	contains(t, d.run(exitUsage, "a\rb", "sign", "-d", "@-", url).stderr, "--data-binary")
	contains(t, d.run(exitUsage, "", "sign", "-d", "", "-d", "a", url).stderr, "empty")
	d.run(exitFailure, "", "sign", "-d", file+".missing", url)
}

func TestTargetsAreThoseOfCurl(t *testing.T) {
	origin, _ := startExample(t)
	d := registered(t, origin)
	for _, target := range []string{
		"a(1)", "é", "a%20b", "a%2Fb", "é%2Fb", "a//b", "a/./b/../c", "a//../b/.", "a/..", "../../../api/echo/a",
		"a|b^", "a?", "a?q=é&r=%2f+../x", "a?b#c", "a#b?c", "a?100%",
	} {
		url := origin + "/api/echo/" + target
		d.signAndCurl("", url)
		d.run(0, "", "request", url)
	}
	d.signAndCurl("", "--path-as-is", origin+"/api/echo/a/../b")
	d.signAndCurl("", strings.Replace(origin, "http", "HTTP", 1)+"/api/me")
	contains(t, d.signAndCurl("", "-I", origin+"/api/me"), "200 OK")
	d.run(0, "", "request", origin+"/api/echo/100%")
}

func TestSignedHeaderFitsOneRequest(t *testing.T) {
	origin, _ := startExample(t)
	d, url := registered(t, origin), origin+"/api/echo/x"
	header := d.sign("", "-d", "a=1", url)
	contains(t, curl(t, "", "-H", header, "-d", "a=1", url+"y"), "invalid_token")
	contains(t, curl(t, "", "-H", header, "-d", "a=1", url), " 200")
	contains(t, curl(t, "", "-H", header, "-d", "a=1", url), "token_replayed")
	contains(t, curl(t, "", "-H", d.sign("", "-d", "a=1", url), "-d", "a=2", url), "body_mismatch")
}

func TestSignedURLWorksOnce(t *testing.T) {
	d := registered(t, startAPI(t, core.Config{}).URL)
	url := d.sign("", "--as-url", d.origin+"/api/me?a=1")
	contains(t, curl(t, "", url), " 200")
	contains(t, curl(t, "", url), "token_replayed")
}

func TestHeaders(t *testing.T) {
	d := registered(t, startAPI(t, core.Config{}).URL)
	url := d.origin + "/api/me"
	args := []string{
		"-d", "a", url, "-H", "A: 1", "-H", "a:2;", "-H", "Empty;", "-H", "Accept:", "-H", "User-Agent:",
		"-H", "Host: other", "-H", "@" + tempFile(t, "B: 3\r\n\r\nC: 4\n"),
	}
	if got, want := d.run(0, "", append([]string{"request"}, args...)...).stdout, d.signAndCurl("", args...); got != want {
		t.Errorf("the server saw %q, and from curl %q", got, want)
	}
	contains(t, d.run(0, "", "request", "-iXPATCH", "--json", "{}", url).stdout,
		"HTTP/1.1 200 OK\r\n", "\r\n\r\nsubject", "PATCH", "Content-Type: application/json")
}

func TestExitCodesOfRequest(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	for status, code := range map[int]int{302: 0, 401: exitRefused, 404: exitRefused, 429: exitTryLater, 500: exitTryLater} {
		path := fmt.Sprint("/status/", status)
		a.mux.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Location", "/api/me")
			http.Error(w, "the body", status)
		})
		contains(t, d.run(code, "", "request", a.URL+path).stdout, "the body")
	}
	a.mux.HandleFunc("/short", func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Length", "9") })
	d.run(exitNoAnswer, "", "request", a.URL+"/short")
	a.mux.HandleFunc("/never", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	contains(t, d.run(exitNoAnswer, "", "request", "-m0.1", a.URL+"/never").stderr, "--max-time")
}

func TestPrivateCAAndEndpointPrefix(t *testing.T) {
	a := newAPI(t, "https", core.Config{EndpointPrefix: "/v1/session"})
	a.StartTLS()
	ca := tempFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: a.Certificate().Raw})))
	d := newDevice(t, a.URL)
	register := []string{"register", a.URL, "--username", "demo"}
	contains(t, d.run(exitNoAnswer, password, register...).stderr, "certificate")
	contains(t, d.run(exitRefused, password, append(register, "--cacert", ca)...).stderr, "endpoint prefix")
	d.run(0, password, append(register, "--cacert", ca, "--endpoint-prefix", "v1/session/")...)
	d.run(0, "", "logout", a.URL, "--cacert", ca)
	d.run(0, password, "login", a.URL, "--cacert", ca)
	d.signAndCurl("", "--cacert", ca, a.URL+"/api/me")
}

func TestPlainHTTPNeedsConsent(t *testing.T) {
	s := server{origin: "http://api.example.com"}
	if err := s.checkScheme(); exitCode(err) != exitUsage {
		t.Errorf("without consent: %v", err)
	}
	s.settings.AllowHTTP = true
	must(t, s.checkScheme())
}
