package redisledger_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// fixedMap returns a client that never learns of a failover, like one whose reload
// is stuck on the hung node.
func fixedMap(t *testing.T, d deployment) *redis.ClusterClient {
	slots, err := d.client(t).ClusterSlots(t.Context()).Result()
	want(t, err, nil)
	return redis.NewClusterClient(&redis.ClusterOptions{
		ClusterSlots: func(context.Context) ([]redis.ClusterSlot, error) { return slots, nil }, ReadTimeout: -1,
	})
}

func TestClusterFailover(t *testing.T) {
	for name, fail := range map[string]func(*testenv.Process){"killed": (*testenv.Process).Kill, "hung": (*testenv.Process).Pause} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster := testenv.StartClusterWithReplicas(t)
			d := clustered(cluster)
			// None of these reloads its map by itself while the test runs.
			clients := map[string]*redis.ClusterClient{
				"default timeouts": redis.NewClusterClient(&redis.ClusterOptions{Addrs: cluster.Addrs, ClusterStateReloadInterval: time.Hour}),
				"context timeouts": redis.NewClusterClient(&redis.ClusterOptions{Addrs: cluster.Addrs, ClusterStateReloadInterval: time.Hour, ContextTimeoutEnabled: true}),
				"fixed map":        fixedMap(t, d),
			}
			ledgers := map[string]core.Ledger{}
			for name, client := range clients {
				t.Cleanup(func() { _ = client.Close() })
				l, err := redisledger.New(t.Context(), client, redisledger.Config{})
				want(t, err, nil)
				ledgers[name] = l
			}
			l := ledgers["default timeouts"]
			admit(t, l, "{slot}")
			i := cluster.Owner("{slot}")
			h := diverge(t, l, func() {
				cluster.Replicas[i].CatchUp(cluster.Nodes[i])
				cluster.Replicas[i].Lag(cluster.Nodes[i])
			})

			fail(cluster.Nodes[i].Process)
			back := make(map[string]*time.Time)
			var callers sync.WaitGroup
			patience, stop := context.WithTimeout(t.Context(), 50*time.Second)
			defer callers.Wait()
			defer stop()
			for name, l := range ledgers {
				at := new(time.Time)
				back[name] = at
				callers.Go(func() { *at = firstAnswer(patience, l, h.spent) })
			}
			cluster.AwaitPromotion(i)
			promoted := time.Now()
			callers.Wait()
			for name, at := range back {
				if at.IsZero() {
					t.Fatalf("%s: no answer since the promotion", name)
				}
				t.Logf("%s: back %v after the promotion", name, at.Sub(promoted).Round(time.Millisecond))
			}
			h.wantCopyIgnored(t, cluster.Nodes[i])

			for _, node := range cluster.Nodes {
				testenv.Eventually(t, "the node has heard of the failover", func() bool {
					return strings.Count(node.Do("CLUSTER", "NODES"), "master") == 4 && strings.Contains(node.Do("CLUSTER", "INFO"), "cluster_state:ok")
				})
			}
			// The driver tries its addresses in random order, and one of these has failed.
			d.options.Addrs = []string{cluster.Replicas[i].Addr, cluster.Nodes[i].Addr}
			for range 3 {
				began := time.Now()
				started := d.ledger(t, redisledger.Config{})
				t.Logf("New took %v", time.Since(began).Round(time.Millisecond))
				want(t, verdict(t, started, admit(t, started, "{slot}"), 0), nil)
			}
		})
	}
}

func TestClusterFailsOverAndBack(t *testing.T) {
	t.Parallel()
	cluster := testenv.StartClusterWithReplicas(t)
	client := fixedMap(t, clustered(cluster))
	t.Cleanup(func() { _ = client.Close() })
	l, err := redisledger.New(t.Context(), client, redisledger.Config{})
	want(t, err, nil)
	token, i := admit(t, l, "{slot}"), cluster.Owner("{slot}")
	for range 2 {
		primary, replica := cluster.Nodes[i], cluster.Replicas[i]
		testenv.Eventually(t, "the other node is a replica", func() bool { return replica.Info("role") == "slave" })
		replica.CatchUp(primary)
		primary.Pause()
		cluster.AwaitPromotion(i)
		patience, stop := context.WithTimeout(t.Context(), 20*time.Second)
		answered := firstAnswer(patience, l, token)
		stop()
		if primary.Resume(); answered.IsZero() {
			t.Fatal("no answer since the promotion")
		}
	}
}

// firstAnswer calls like one client of core's, and returns when it has got a verdict.
func firstAnswer(ctx context.Context, l core.Ledger, token core.TokenRef) time.Time {
	for ; ctx.Err() == nil; time.Sleep(10 * time.Millisecond) {
		ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
		_, err := l.Highest(ctx, now, token, 1)
		if cancel(); !unavailable(err) {
			return time.Now()
		}
	}
	return time.Time{}
}

// NewFailoverClusterClient makes such a client. Sentinel lists an old primary among
// the replicas before it has made it one, and until then that node takes any write.
func TestNodeOutsideAClusterNeverStandsInForASlowPrimary(t *testing.T) {
	primary, stray := testenv.StartRedis(t), testenv.StartRedis(t)
	client := redis.NewClusterClient(&redis.ClusterOptions{ClusterSlots: func(context.Context) ([]redis.ClusterSlot, error) {
		return []redis.ClusterSlot{{End: 16383, Nodes: []redis.ClusterNode{{Addr: primary.Addr}, {Addr: stray.Addr}}}}, nil
	}})
	t.Cleanup(func() { _ = client.Close() })
	l, err := redisledger.New(t.Context(), client, redisledger.Config{})
	want(t, err, nil)
	token := admit(t, l, "session")
	primary.Pause()
	defer primary.Resume()
	testenv.Eventually(t, "the other node has been passed over twice", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		if l.Drop(ctx, token.Session) == nil {
			t.Fatal("a logout has succeeded, and the primary still has its session")
		}
		var asked int
		_, _ = fmt.Sscanf(stray.Info("cmdstat_hdel"), "calls=%d", &asked)
		return asked > 2
	})
}
