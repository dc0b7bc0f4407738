package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "otjwt-server-")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	binary = filepath.Join(dir, "server.exe")
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, ".").CombinedOutput(); err != nil {
		panic(fmt.Sprintf("%v\n%s", err, output))
	}
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// command takes NAME=value for the environment and then flags, as a shell does.
// Nothing is inherited, so no setting of the developer's leads to a real database.
func command(ctx context.Context, words ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, binary, "-addr", "127.0.0.1:0")
	cmd.Env = []string{}
	for len(words) > 0 && regexp.MustCompile(`^[A-Z_]+=`).MatchString(words[0]) {
		cmd.Env, words = append(cmd.Env, words[0]), words[1:]
	}
	cmd.Args = append(cmd.Args, words...)
	return cmd
}

// expectExit runs the server to its end, and returns what it wrote.
func expectExit(t *testing.T, code int, says string, words ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*startTimeout)
	defer cancel()
	cmd := command(ctx, words...)
	output, err := cmd.CombinedOutput()
	if cmd.ProcessState.ExitCode() != code || !strings.Contains(string(output), says) {
		t.Errorf("%q: %v, want exit code %d and %q; it wrote:\n%s", words, err, code, says, output)
	}
	return string(output)
}

// process is the built server, running.
type process struct {
	*testenv.Process
	cmd  *exec.Cmd
	addr string
}

func launch(t *testing.T, words ...string) *process {
	t.Helper()
	cmd := command(context.Background(), words...)
	return &process{Process: testenv.Start(t, cmd), cmd: cmd}
}

func (p *process) ready() *process {
	p.WaitForOutput("listening addr=")
	p.addr = regexp.MustCompile(`listening addr=(\S+)`).FindStringSubmatch(p.Output())[1]
	return p
}

func start(t *testing.T, words ...string) *process {
	t.Helper()
	return launch(t, words...).ready()
}

func (p *process) url(path string) string { return "http://" + p.addr + path }

func (p *process) client(t *testing.T, key clienttransport.Key) *clienttransport.Transport {
	t.Helper()
	transport, err := clienttransport.New(clienttransport.Config{
		BaseURL: p.url(""), KeyStore: clienttransport.KeyInMemory(key), Password: "correct horse",
	})
	must(t, err)
	return transport
}

// signUp returns the client of a new account, and the account.
func (p *process) signUp(t *testing.T, username string) (*clienttransport.Transport, clienttransport.Enrollment) {
	t.Helper()
	transport := p.client(t, clienttransport.Key{})
	enrollment, err := transport.Register(t.Context(), clienttransport.Registration{Username: username})
	must(t, err)
	return transport, enrollment
}

func (p *process) request(t *testing.T, method, path string, body io.Reader) *http.Request {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), method, p.url(path), body)
	must(t, err)
	return req
}

func expectAnswer(t *testing.T, via http.RoundTripper, req *http.Request, status int, says string) {
	t.Helper()
	resp, err := via.RoundTrip(req)
	if err != nil {
		t.Errorf("%s %s: %v", req.Method, req.URL.RequestURI(), err)
		return
	}
	defer func() { _ = resp.Body.Close() }()
	if body, err := io.ReadAll(resp.Body); err != nil || resp.StatusCode != status || !strings.Contains(string(body), says) {
		t.Errorf("%s %s: %s %q (%v), want %d with %q", req.Method, req.URL.RequestURI(), resp.Status, body, err, status, says)
	}
}

// expectLogin logs in afresh, which needs the account and the secret of its key.
func (p *process) expectLogin(t *testing.T, e clienttransport.Enrollment) {
	t.Helper()
	expectAnswer(t, p.client(t, e.Key), p.request(t, http.MethodGet, "/api/me", nil), http.StatusOK, `{"subject":"`+e.Subject+`"}`)
}

func echoOf(body string) string { return fmt.Sprintf(`{"sha256":"%x"}`, sha256.Sum256([]byte(body))) }

func TestBadFlagsAreNamed(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer func() { _ = taken.Close() }()
	file := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(file, nil, 0o600))

	expectExit(t, 2, "-framework", "stray")
	expectExit(t, 2, "not defined: -port", "-port", "80")
	expectExit(t, 2, "-token-ttl", "-token-ttl", "15")
	expectExit(t, 1, "use nethttp, gin or fiber", "-framework", "echo")
	expectExit(t, 1, "use request, totp or hotp", "-mode", "bearer")
	expectExit(t, 1, "TokenTTL", "-token-ttl", "-1m")
	expectExit(t, 1, "-token-ttl", "-token-ttl", "0")
	expectExit(t, 1, "-key-ttl", "-key-ttl", "0")
	expectExit(t, 1, "no scheme", "-origin", "api.test")
	expectExit(t, 1, "use https", "-origin", "http://api.test")
	expectExit(t, 1, "TrustedProxies", "-trusted-proxies", "nginx")
	expectExit(t, 1, taken.Addr().String(), "-addr", taken.Addr().String())
	expectExit(t, 1, "openssl rand", "OTJWT_SECRETS=short")
	expectExit(t, 1, "-data: ", "-data", file)
	expectExit(t, 1, "set OTJWT_SECRETS, or give -data", "-postgres", "postgres://"+testenv.FreeAddr(t))
	expectExit(t, 1, "cannot use replicas", "-redis", "redis://"+testenv.FreeAddr(t)+"?master_name=main&route_randomly=true")
	expectExit(t, 1, "-reencrypt needs a store", "-reencrypt")
	expectExit(t, 1, databaseFile, "-reencrypt", "-data", t.TempDir())
}

func TestShutdownLetsARequestFinish(t *testing.T) {
	for framework := range frameworks {
		t.Run(framework, func(t *testing.T) {
			p := start(t, "-framework", framework, "-data", t.TempDir())
			// Clients keep spare connections, which must not hold the shutdown up.
			spare, err := net.Dial("tcp", p.addr)
			must(t, err)
			defer func() { _ = spare.Close() }()
			client, _ := p.signUp(t, "ada")
			must(t, client.Login(t.Context()))

			// "100 Continue" shows that the server has begun on the request.
			begun := make(chan struct{})
			body, upload := io.Pipe()
			req := p.request(t, http.MethodPut, echoPrefix+"slow", body)
			req.Header.Set("Expect", "100-continue")
			req = req.WithContext(httptrace.WithClientTrace(req.Context(), &httptrace.ClientTrace{Got100Continue: func() { close(begun) }}))
			var caller sync.WaitGroup
			defer caller.Wait()
			defer func() { _ = upload.Close() }()
			caller.Go(func() { expectAnswer(t, client, req, http.StatusOK, echoOf("sent after the signal")) })
			select {
			case <-begun:
			case <-time.After(requestTimeout):
				t.Fatal("the server never asked for the body")
			}

			must(t, p.cmd.Process.Signal(syscall.SIGTERM))
			testenv.Eventually(t, "new connections are refused", func() bool {
				conn, err := net.Dial("tcp", p.addr)
				return err != nil || conn.Close() != nil
			})
			_, err = io.WriteString(upload, "sent after the signal")
			must(t, err)
			must(t, upload.Close())
			caller.Wait()
			p.WaitForOutput("stopped")
		})
	}
}
