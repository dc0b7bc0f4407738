package production

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/internal/test/testenv"
)

// ledgerTest is two servers on one Redis and one SQLite file, under load.
type ledgerTest struct {
	t       *testing.T
	a, b    *server
	traffic *load
	// idle renews nothing, so its entry stays just as Redis brings it back.
	idle *client
}

func startLedgerTest(t *testing.T, url string) *ledgerTest {
	t.Helper()
	a, b := startPair(t, "-data", t.TempDir(), "-redis", url)
	return &ledgerTest{t: t, a: a, b: b, traffic: startLoad(t, balance(a, b)), idle: register(t, a).logIn(t, a)}
}

// spend returns requests that have just been accepted, and are known as spent.
func (lt *ledgerTest) spend() []*http.Request {
	lt.t.Helper()
	req := lt.idle.signedCall(lt.t)
	expect(lt.t, "a fresh token", send(lt.a, req), accepted)
	spent := append(lt.traffic.spend(), req)
	expectRefused(lt.t, lt.b, spent, replayed)
	return spent
}

// expectRecovery replays both before and after the clients have renewed.
func (lt *ledgerTest) expectRecovery(spent []*http.Request, refusals ...outcome) {
	lt.t.Helper()
	expectRefused(lt.t, lt.a, spent, refusals...)
	expectRefused(lt.t, lt.b, spent, refusals...)
	lt.traffic.awaitProgress()
	testenv.Eventually(lt.t, "the idle client is served", func() bool { return lt.idle.call(lt.t.Context()) == accepted })
	expectRefused(lt.t, balance(lt.a, lt.b), spent, refusals...)
}

func (lt *ledgerTest) finish(tolerated ...outcome) {
	lt.t.Helper()
	expectAcceptedOnce(lt.t, lt.idle, 10, lt.a, lt.b)
	lt.traffic.finish(tolerated...)
	lt.traffic.expectRenewals(1)
	if logins, renewals := lt.idle.wire.logins(), lt.idle.wire.renewals(); logins != 1 || renewals == 0 {
		lt.t.Errorf("the idle client made %d logins and %d renewals, want one login and a renewal", logins, renewals)
	}
}

// expectStaleEntry shows that the ledger had something to be fooled by.
func (lt *ledgerTest) expectStaleEntry(nodes ...*testenv.Redis) {
	lt.t.Helper()
	id := lt.idle.sessionID(lt.t)
	if !slices.ContainsFunc(nodes, func(r *testenv.Redis) bool { return strings.Contains(r.Do("KEYS", "*"), id) }) {
		lt.t.Fatal("the idle client's entry did not come back")
	}
}

func TestFlushedRedisAdmitsNoReplay(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t)
	lt := startLedgerTest(t, redisURL(redis.Addr))
	spent := lt.spend()
	redis.Do("FLUSHALL")
	redis.Do("SCRIPT", "FLUSH")
	lt.expectRecovery(spent, expired)
	lt.finish()
}

func TestRedisRestartedFromOlderSnapshotAdmitsNoReplay(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t)
	lt := startLedgerTest(t, redisURL(redis.Addr))
	redis.Do("SAVE")
	spent := lt.spend()
	redis.Restart()
	lt.expectStaleEntry(redis)
	lt.expectRecovery(spent, expired)
	lt.finish(unavailable)
}

func TestFailoverToLaggingReplicaAdmitsNoReplay(t *testing.T) {
	t.Parallel()
	sentinel := testenv.StartSentinel(t)
	lt := startLedgerTest(t, redisURL(sentinel.Addr)+"?master_name="+sentinel.MasterName)
	id := lt.idle.sessionID(t)
	testenv.Eventually(t, "the replica has the sessions", func() bool { return strings.Contains(sentinel.Replica.Do("KEYS", "*"), id) })
	sentinel.Replica.Lag(sentinel.Primary)
	spent := lt.spend()
	sentinel.Failover()
	lt.expectStaleEntry(sentinel.Primary)
	lt.expectRecovery(spent, expired)
	lt.finish(unavailable)
}

func TestRedisClusterAdmitsNoReplayAsEachNodeRestarts(t *testing.T) {
	t.Parallel()
	cluster := testenv.StartCluster(t)
	lt := startLedgerTest(t, redisURL(cluster.Addrs[0])+"?addr="+cluster.Addrs[1]+"&addr="+cluster.Addrs[2])
	expectAcceptedOnce(t, lt.idle, 10, lt.a, lt.b)
	for _, node := range cluster.Nodes {
		node.Do("SAVE")
		spent := lt.spend()
		node.Restart()
		lt.expectStaleEntry(cluster.Nodes...)
		testenv.Eventually(t, "the node serves", func() bool { return strings.Contains(node.Do("CLUSTER", "INFO"), "cluster_state:ok") })
		// The sessions on the other nodes have lost nothing.
		lt.expectRecovery(spent, expired, replayed)
	}
	lt.finish(unavailable)
}
