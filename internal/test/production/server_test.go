package production

import (
	"net/http"
	"os/exec"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// publicOrigin is only ever signed. Requests go to loopback, as they would
// behind a proxy that ends TLS.
const publicOrigin = "https://api.test"

// direct never goes through a proxy from the environment.
var direct = &http.Transport{MaxIdleConnsPerHost: 32, ResponseHeaderTimeout: time.Minute}

// server is one process of examples/server.
type server struct {
	*testenv.Process
	t       *testing.T
	version *version
	addr    string
	secrets string
	flags   []string
}

func startServer(t *testing.T, secrets string, flags ...string) *server {
	t.Helper()
	return today.startServer(t, secrets, flags...)
}

func (v *version) startServer(t *testing.T, secrets string, flags ...string) *server {
	t.Helper()
	s := &server{t: t, version: v, addr: testenv.FreeAddr(t), secrets: secrets, flags: flags}
	s.launch()
	s.awaitListening()
	return s
}

// startPair starts two servers at the same moment, so they race to set up
// their store. They use different frameworks, which must not matter.
func startPair(t *testing.T, flags ...string) (a, b *server) {
	t.Helper()
	secret := core.GenerateSecret()
	a = &server{t: t, version: today, addr: testenv.FreeAddr(t), secrets: secret, flags: flags}
	b = &server{t: t, version: today, addr: testenv.FreeAddr(t), secrets: secret, flags: append([]string{"-framework", "fiber"}, flags...)}
	a.launch()
	b.launch()
	a.awaitListening()
	b.awaitListening()
	return a, b
}

func redisURL(addr string) string { return "redis://" + addr }

// sharedStorage starts PostgreSQL and Redis and returns the flags for them.
func sharedStorage(t *testing.T) []string {
	t.Helper()
	return []string{"-postgres", testenv.StartPostgreSQL(t).URL, "-redis", redisURL(testenv.StartRedis(t).Addr)}
}

func (s *server) command(more ...string) *exec.Cmd {
	s.t.Helper()
	cmd := exec.Command(s.version.binary(s.t, serverProgram), slices.Concat([]string{"-addr", s.addr, "-origin", publicOrigin}, s.flags, more)...)
	cmd.Env = []string{"OTJWT_SECRETS=" + s.secrets}
	return cmd
}

func (s *server) launch() { s.Process = testenv.Start(s.t, s.command()) }

func (s *server) awaitListening() { s.WaitForOutput("listening") }

// crashAndRestart sends SIGKILL, and starts the server again as it was.
func (s *server) crashAndRestart() {
	s.Kill()
	s.launch()
	s.awaitListening()
}

// RoundTrip sends req to this server, whatever origin it names.
func (s *server) RoundTrip(req *http.Request) (*http.Response, error) {
	return sendTo(s.addr, req)
}

func sendTo(addr string, req *http.Request) (*http.Response, error) {
	out := req.Clone(req.Context())
	out.URL.Scheme, out.URL.Host = "http", addr
	if req.GetBody != nil { // so that one request can be sent many times
		var err error
		if out.Body, err = req.GetBody(); err != nil {
			return nil, err
		}
	}
	return direct.RoundTrip(out)
}

// balancer sends each request to the next of its servers.
type balancer struct {
	mu      sync.RWMutex
	servers []*server
	turn    atomic.Uint32
}

func balance(servers ...*server) *balancer { return &balancer{servers: servers} }

func (b *balancer) RoundTrip(req *http.Request) (*http.Response, error) {
	b.mu.RLock()
	defer b.mu.RUnlock()
	return b.servers[int(b.turn.Add(1))%len(b.servers)].RoundTrip(req)
}

// use changes the servers once the requests under way have their answers.
func (b *balancer) use(servers ...*server) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.servers = servers
}

type roundTripFunc func(*http.Request) (*http.Response, error)

func (f roundTripFunc) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }
