package redisledger_test

import (
	"context"
	"crypto/rand"
	"errors"
	"net"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

var now = time.Date(2040, time.January, 1, 0, 0, 0, 0, time.UTC)

// deployment is running Redis and the options that lead a client to it.
type deployment struct {
	primaries []*testenv.Redis
	options   redis.UniversalOptions
}

func single(server *testenv.Redis) deployment {
	return deployment{[]*testenv.Redis{server}, redis.UniversalOptions{Addrs: []string{server.Addr}}}
}

func watched(s *testenv.Sentinel) deployment {
	return deployment{[]*testenv.Redis{s.Primary}, redis.UniversalOptions{Addrs: []string{s.Addr}, MasterName: s.MasterName}}
}

func clustered(c *testenv.Cluster) deployment {
	return deployment{c.Nodes, redis.UniversalOptions{Addrs: c.Addrs}}
}

func onEachDeployment(t *testing.T, test func(*testing.T, deployment)) {
	t.Run("Single", func(t *testing.T) { test(t, single(testenv.StartRedis(t))) })
	t.Run("Sentinel", func(t *testing.T) { test(t, watched(testenv.StartSentinel(t))) })
	t.Run("Cluster", func(t *testing.T) { test(t, clustered(testenv.StartCluster(t))) })
}

func (d deployment) client(t testing.TB) redis.UniversalClient {
	client := redis.NewUniversalClient(&d.options)
	t.Cleanup(func() { _ = client.Close() })
	return client
}

func (d deployment) ledger(t testing.TB, config redisledger.Config) *redisledger.Ledger {
	t.Helper()
	l, err := redisledger.New(t.Context(), d.client(t), config)
	want(t, err, nil)
	return l
}

// proxied puts a proxy in front of each primary, wherever the client hears of it.
func (d deployment) proxied(t *testing.T) (deployment, map[string]*testenv.Proxy) {
	proxies := map[string]*testenv.Proxy{}
	for _, primary := range d.primaries {
		proxies[primary.Addr] = testenv.StartProxy(t, primary.Addr)
	}
	d.options.Dialer = func(ctx context.Context, network, addr string) (net.Conn, error) {
		if proxy := proxies[addr]; proxy != nil {
			addr = proxy.Addr
		}
		return new(net.Dialer).DialContext(ctx, network, addr)
	}
	return d, proxies
}

func want(t testing.TB, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got error %v, want %v", err, target)
	}
}

// unavailable reports an error that core answers with 503.
func unavailable(err error) bool {
	return err != nil && !errors.Is(err, core.ErrSpent) && !errors.Is(err, core.ErrNotLive) && !errors.Is(err, core.ErrFull)
}

// newID is as long as the ids that core makes.
func newID() string { return rand.Text()[:22] }

// admit enters a new token of a session.
func admit(t testing.TB, l core.Ledger, session string) core.TokenRef {
	t.Helper()
	token := core.TokenRef{Session: session, Token: newID()}
	want(t, l.Admit(t.Context(), now, token, time.Hour), nil)
	return token
}

// verdict spends a counter, waiting out the time that Redis is unavailable.
func verdict(t *testing.T, l core.Ledger, token core.TokenRef, counter uint32) (err error) {
	t.Helper()
	testenv.Eventually(t, "the ledger answers", func() bool {
		err = l.Spend(t.Context(), now, token, 1, counter)
		return !unavailable(err)
	})
	return err
}

func awaitNoGoroutine(t *testing.T) {
	t.Helper()
	testenv.Eventually(t, "the ledger has no goroutine", func() bool {
		stacks := make([]byte, 1<<20)
		return !strings.Contains(string(stacks[:runtime.Stack(stacks, true)]), "core/redisledger.")
	})
}

func entryKey(session string) string { return "otjwt:session:" + session }
