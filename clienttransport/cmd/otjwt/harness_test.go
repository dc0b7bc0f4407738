package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/testenv"
	"github.com/otjwt/otjwt/nethttp"
)

const password = "correct horse battery"

var (
	binDir string
	modes  = []core.Mode{core.ModeRequest, core.ModeTOTP, core.ModeHOTP}

	build = sync.OnceValues(func() ([]byte, error) {
		return exec.Command("go", "build", "-buildvcs=false", "-o", binDir, ".", "../../../examples/server").CombinedOutput()
	})
)

func TestMain(m *testing.M) {
	var err error
	if binDir, err = os.MkdirTemp("", "otjwt-bin"); err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(binDir) }()
	m.Run()
}

func binary(t *testing.T, name string) string {
	t.Helper()
	testenv.Require(t, "go")
	if out, err := build(); err != nil {
		t.Fatalf("go build: %v\n%s", err, out)
	}
	return filepath.Join(binDir, name)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func contains(t *testing.T, text string, wants ...string) {
	t.Helper()
	for _, want := range wants {
		if !strings.Contains(text, want) {
			t.Errorf("want %q in %q", want, text)
		}
	}
}

func lacks(t *testing.T, text, unwanted string) {
	t.Helper()
	if strings.Contains(text, unwanted) {
		t.Errorf("found %q in %q", unwanted, text)
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return string(data)
}

func tempFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// startExample runs the built example server and returns its origin.
func startExample(t *testing.T, args ...string) (string, *testenv.Process) {
	t.Helper()
	server := testenv.Start(t, exec.Command(binary(t, "server"), append(args, "-addr", "127.0.0.1:0")...))
	server.WaitForOutput("framework=")
	return regexp.MustCompile(`origin=(\S+)`).FindStringSubmatch(server.Output())[1], server
}

// api is a server inside the test, for what the example has no flag for: a
// clock that moves, service keys, TLS and a request that is held up.
type api struct {
	*httptest.Server
	auth     *core.Auth
	mux      *http.ServeMux
	ahead    atomic.Int64
	renewals atomic.Int64
	proxied  sync.Map // path to http.Handler
}

func startAPI(t *testing.T, cfg core.Config) *api {
	t.Helper()
	a := newAPI(t, "http", cfg)
	a.Start()
	return a
}

func newAPI(t *testing.T, scheme string, cfg core.Config) *api {
	t.Helper()
	a := &api{mux: http.NewServeMux()}
	a.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/auth/renew" {
			a.renewals.Add(1)
		}
		handler, _ := a.proxied.LoadOrStore(r.URL.Path, a.mux)
		handler.(http.Handler).ServeHTTP(w, r)
	}))
	cfg.Secrets, cfg.Accounts = core.NewSecrets(core.GenerateSecret()), true
	cfg.Origins, cfg.Logger = []string{scheme + "://" + a.Listener.Addr().String()}, slog.New(slog.DiscardHandler)
	cfg.Now = func() time.Time { return time.Now().Add(time.Duration(a.ahead.Load())) }
	var err error
	a.auth, err = core.New(cfg)
	must(t, err)
	t.Cleanup(func() { a.Close(); a.auth.Close() })
	nethttp.Mount(a.mux, a.auth)
	a.mux.Handle("/api/me", a.protected())
	return a
}

// protected answers with the caller's subject and the request as it came.
func (a *api) protected() http.Handler {
	options := nethttp.Options{Policy: core.Policy{AllowURLToken: true}}
	return nethttp.MiddlewareWith(a.auth, options)(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintf(w, "subject %s\n%s %s\n", nethttp.Identity(r).Subject, r.Method, r.Host)
		_ = r.Header.WriteSubset(w, map[string]bool{"Authorization": true})
		_, _ = io.Copy(w, r.Body)
	}))
}

// intercept lets handler answer for path, as a proxy might.
func (a *api) intercept(path string, handler http.Handler) { a.proxied.Store(path, handler) }

func (a *api) advance(d time.Duration) { a.ahead.Add(int64(d)) }

func (a *api) serviceKey(t *testing.T) core.Key {
	t.Helper()
	key, err := a.auth.CreateServiceKey(t.Context(), core.ServiceKey{Subject: "robot"})
	must(t, err)
	return key
}

// device runs the built command with a config directory of its own.
type device struct {
	t                    *testing.T
	program, dir, origin string
}

func newDevice(t *testing.T, origin string) *device {
	t.Helper()
	return &device{t, binary(t, "otjwt"), t.TempDir(), origin}
}

func registered(t *testing.T, origin string, args ...string) *device {
	t.Helper()
	d := newDevice(t, origin)
	d.run(0, password, append([]string{"register", origin, "--username", "demo"}, args...)...)
	return d
}

func (d *device) path(name string) string { return filepath.Join(d.dir, dirName(d.origin), name) }

func (d *device) has(name string) bool {
	_, err := os.Stat(d.path(name))
	return err == nil
}

func (d *device) token() savedToken {
	d.t.Helper()
	token, found, err := load[savedToken](d.path(tokenFile))
	if !found {
		d.t.Fatalf("no saved token: %v", err)
	}
	return token
}

func (d *device) command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(d.t.Context(), d.program, args...)
	cmd.Env = append(os.Environ(), dirVariable+"="+d.dir)
	return cmd
}

type result struct {
	stdout, stderr string
	code           int
}

func execute(cmd *exec.Cmd, stdin string) result {
	var stdout, stderr bytes.Buffer
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &stdout, &stderr
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		stderr.WriteString(err.Error())
	}
	return result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// run demands an exit code, and that no output shows the password.
func (d *device) run(code int, stdin string, args ...string) result {
	d.t.Helper()
	r := execute(d.command(args...), stdin)
	if r.code != code || code != 0 && r.stderr == "" {
		d.t.Fatalf("otjwt %q: want exit code %d, got %+v", args, code, r)
	}
	lacks(d.t, r.stdout+r.stderr, password)
	return r
}

func (d *device) me(code int) result {
	d.t.Helper()
	return d.run(code, "", "request", d.origin+"/api/me")
}

// curl returns the body, a space and the status.
func curl(t *testing.T, stdin string, args ...string) string {
	t.Helper()
	r := execute(exec.Command(testenv.Require(t, "curl"), append([]string{"-q", "-sS", "--noproxy", "*", "-w", " %{http_code}"}, args...)...), stdin)
	if r.code != 0 {
		t.Fatalf("curl: %+v", r)
	}
	return r.stdout
}

func (d *device) sign(stdin string, args ...string) string {
	d.t.Helper()
	return strings.TrimSpace(d.run(0, stdin, append([]string{"sign"}, args...)...).stdout)
}

// signAndCurl gives the same arguments to sign and to curl, and demands a 200.
func (d *device) signAndCurl(stdin string, args ...string) string {
	d.t.Helper()
	out := curl(d.t, stdin, append([]string{"-H", d.sign(stdin, args...)}, args...)...)
	body, ok := strings.CutSuffix(out, " 200")
	if !ok {
		d.t.Fatalf("curl %q: %s", args, out)
	}
	return body
}
