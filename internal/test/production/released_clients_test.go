package production

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// front is one origin for programs to call, with a choice of server behind it.
type front struct {
	*balancer
	origin string
}

func startFront(t *testing.T) front {
	t.Helper()
	b := balance()
	proxy := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(*httputil.ProxyRequest) {}, Transport: b})
	t.Cleanup(proxy.Close)
	return front{b, proxy.URL}
}

// machine runs either version of a program on one directory of saved files.
type machine struct {
	t *testing.T
	front
	dir string
}

func (m machine) run(cmd *exec.Cmd, wantExit int) string {
	m.t.Helper()
	var messages strings.Builder
	cmd.Stderr = &messages
	output, err := cmd.Output()
	if cmd.ProcessState.ExitCode() != wantExit {
		m.t.Fatalf("%s: %v, want exit code %d\n%s", cmd, err, wantExit, &messages)
	}
	return string(output)
}

// client runs clientProgram. With no password it cannot hide a refusal by
// logging in again.
func (m machine) client(v *version, password string, wantExit int, steps ...string) string {
	m.t.Helper()
	cmd := exec.Command(v.binary(m.t, clientProgram), slices.Concat([]string{m.origin, m.dir}, steps)...)
	cmd.Env = []string{"PASSWORD=" + password}
	return m.run(cmd, wantExit)
}

func (m machine) command(v *version, input string, wantExit int, args ...string) string {
	m.t.Helper()
	cmd := exec.Command(v.binary(m.t, commandProgram), args...)
	cmd.Env, cmd.Stdin = []string{"OTJWT_CONFIG_DIR=" + m.dir}, strings.NewReader(input)
	return m.run(cmd, wantExit)
}

func expectOutput(t *testing.T, output string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(output, part) {
			t.Fatalf("want %q in %q", part, output)
		}
	}
}

func digestOf(body string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(body))) }

// Each version of a program meets each version of the server, and goes on with
// the files that the other version has saved.
func TestReleasedClientsAndTodaysShareServersAndFiles(t *testing.T) {
	t.Parallel()
	requireReleased(t)
	f := startFront(t)
	flags := append(sharedStorage(t), "-origin", f.origin)
	old, current := startBothVersions(t, flags...)
	for _, pair := range [][2]*version{{released, today}, {today, released}} {
		first, second := pair[0], pair[1]
		t.Run("Go client "+first.name+" then "+second.name+", server", func(t *testing.T) {
			eachWay(t, old, current, func(t *testing.T, here, there *server) {
				machine{t, f, t.TempDir()}.shareClientFiles(first, second, here, there)
			})
		})
		t.Run("command "+first.name+" then "+second.name+", server", func(t *testing.T) {
			eachWay(t, old, current, func(t *testing.T, here, there *server) {
				machine{t, f, t.TempDir()}.shareCommandFiles(first, second, here, there)
			})
		})
	}

	t.Run("change of key", func(t *testing.T) {
		old, current := startBothVersions(t, slices.Concat(flags, []string{"-key-ttl", "1s"})...)
		f.use(old, current) // in turn, so one offers the new key and the other confirms it
		m := machine{t, f, t.TempDir()}
		m.client(released, password, 0, "register", "login")
		m.changeKey(released, today)
		m.changeKey(today, released)
	})
}

func (m machine) shareClientFiles(first, second *version, here, there *server) {
	m.use(here)
	m.client(first, password, 0, "register laptop", "login")
	me := m.client(first, "", 0, "get /api/me")
	expectOutput(m.t, me, "subject")
	for _, s := range []*server{there, here} {
		m.use(s)
		for _, v := range []*version{second, first} {
			expectOutput(m.t, m.client(v, "", 0, "get /api/me", "renew", "post a body", "keys"), me, digestOf("a body"), "laptop")
		}
	}
	m.client(second, "", 0, "logout")
	m.use(there)
	m.client(first, "", 1, "get /api/me")
	expectOutput(m.t, m.client(second, password, 0, "get /api/me"), me)
}

func (m machine) shareCommandFiles(first, second *version, here, there *server) {
	const loginNeeded, refused = 3, 4
	m.use(here)
	m.command(first, password, 0, "register", m.origin, "--username", rand.Text(), "--label", "laptop")
	me := m.command(first, "", 0, "request", m.origin+"/api/me")
	expectOutput(m.t, me, "subject")
	for _, s := range []*server{there, here} {
		m.use(s)
		for _, v := range []*version{second, first} {
			expectOutput(m.t, m.command(v, "", 0, "request", "-d", "a=1", m.origin+"/api/echo/x?b=2"), digestOf("a=1"))
			expectOutput(m.t, m.command(v, "", 0, "keys", m.origin), "laptop")
			name, value, _ := strings.Cut(m.command(v, "", 0, "sign", "--renew", m.origin+"/api/me"), ":")
			req := newRequest(m.t, http.MethodGet, m.origin+"/api/me", "")
			req.Header.Set(name, strings.TrimSpace(value))
			expect(m.t, "a signed header", send(here, req), accepted)
			expect(m.t, "the header again", send(there, req), replayed)
		}
	}
	const newPassword = "another password for tests"
	m.command(second, password+"\n"+newPassword, 0, "password", m.origin)
	m.use(there)
	m.command(second, "", 0, "logout", m.origin)
	m.command(first, "", loginNeeded, "request", m.origin+"/api/me")
	m.command(first, password, refused, "login", m.origin)
	m.command(second, newPassword, 0, "login", m.origin)
	expectOutput(m.t, m.command(first, "", 0, "request", m.origin+"/api/me"), me)
}

// changeKey logs in until the key is due and has been replaced.
func (m machine) changeKey(changer, reader *version) {
	keyID := func() string {
		key, err := clienttransport.KeyFile(filepath.Join(m.dir, "key.json")).Load(m.t.Context())
		must(m.t, err)
		return key.ID()
	}
	before := keyID()
	testenv.Eventually(m.t, "the key has changed", func() bool {
		m.client(changer, password, 0, "logout", "login")
		return keyID() != before
	})
	m.client(reader, "", 0, "get /api/me")
}
