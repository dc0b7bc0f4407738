package redisledger_test

import (
	"net"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// history is what a ledger was told after a copy of its data had been taken.
type history struct {
	ledger       core.Ledger
	spent, ended core.TokenRef
}

func diverge(t *testing.T, l core.Ledger, takeCopy func()) history {
	t.Helper()
	h := history{l, admit(t, l, "{slot}spent"), admit(t, l, "{slot}ended")}
	want(t, verdict(t, l, h.spent, 0), nil)
	takeCopy()
	want(t, verdict(t, l, h.spent, 1), nil)
	want(t, l.Drop(t.Context(), h.ended.Session), nil)
	return h
}

// wantCopyIgnored checks that server has the old entries, that they count for
// nothing, and that a renewal neither fails nor revives them.
func (h history) wantCopyIgnored(t *testing.T, server *testenv.Redis) {
	t.Helper()
	for _, token := range []core.TokenRef{h.spent, h.ended} {
		if server.Do("EXISTS", entryKey(token.Session)) != "1" {
			t.Fatal("the old entry has not come back, so the test shows nothing")
		}
		want(t, verdict(t, h.ledger, token, 1), core.ErrNotLive)
		_, err := h.ledger.Highest(t.Context(), now, token, 1)
		want(t, err, core.ErrNotLive)
		want(t, verdict(t, h.ledger, admit(t, h.ledger, token.Session), 1), nil)
		want(t, verdict(t, h.ledger, token, 1), core.ErrNotLive)
	}
}

func TestFlush(t *testing.T) {
	server := testenv.StartRedis(t)
	l := single(server).ledger(t, redisledger.Config{})
	token := admit(t, l, "session")
	want(t, verdict(t, l, token, 0), nil)
	server.Do("FLUSHALL")
	server.Do("SCRIPT", "FLUSH")
	want(t, l.Spend(t.Context(), now, token, 1, 0), core.ErrNotLive)
	want(t, verdict(t, l, admit(t, l, "session"), 0), nil)
	want(t, verdict(t, l, token, 0), core.ErrNotLive)
}

func TestRestartFromAnOlderSnapshot(t *testing.T) {
	server := testenv.StartRedis(t)
	h := diverge(t, single(server).ledger(t, redisledger.Config{}), func() { server.Do("SAVE") })
	server.Restart()
	h.wantCopyIgnored(t, server)
}

func TestAllowReplayAfterRestoreMeansIt(t *testing.T) {
	server := testenv.StartRedis(t)
	h := diverge(t, single(server).ledger(t, redisledger.Config{AllowReplayAfterRestore: true}), func() { server.Do("SAVE") })
	server.Restart()
	want(t, verdict(t, h.ledger, h.spent, 1), nil)
}

// The package comment names this gap; the test keeps it from going stale.
func TestRestoreIntoTheRunningPrimaryIsNotDetected(t *testing.T) {
	server := testenv.StartRedis(t)
	key := entryKey("{slot}spent")
	var dump string
	h := diverge(t, single(server).ledger(t, redisledger.Config{}), func() { dump = server.Do("DUMP", key) })
	server.Do("RESTORE", key, "3600000", dump, "REPLACE")
	want(t, verdict(t, h.ledger, h.spent, 1), nil)
}

// A primary that has had a replica writes its replication id into snapshots.
func TestRestartFromASnapshotThatCarriesTheID(t *testing.T) {
	server := testenv.StartRedis(t)
	server.StartReplica()
	h := diverge(t, single(server).ledger(t, redisledger.Config{}), func() { server.Do("SAVE") })
	id := server.Info("master_replid")
	server.Restart()
	if server.Info("master_replid2") != id {
		t.Fatal("the snapshot did not carry the id")
	}
	h.wantCopyIgnored(t, server)
}

func TestRestartFromAnAppendOnlyFileThatLacksItsEnd(t *testing.T) {
	server := testenv.StartRedis(t, "--appendonly", "yes")
	h := diverge(t, single(server).ledger(t, redisledger.Config{}), func() { server.Do("CONFIG", "SET", "appendonly", "no") })
	server.Restart()
	h.wantCopyIgnored(t, server)
}

// The package comment names these two causes of a renewal.
func TestFirstReplicaAndExpiredBacklogChangeTheID(t *testing.T) {
	server := testenv.StartRedis(t, "--repl-backlog-ttl", "1")
	l := single(server).ledger(t, redisledger.Config{})
	token := admit(t, l, "session")
	first := server.StartReplica()
	want(t, verdict(t, l, token, 0), core.ErrNotLive)

	token = admit(t, l, "session")
	second := server.StartReplica()
	want(t, verdict(t, l, token, 0), nil)

	first.Kill()
	second.Kill()
	testenv.Eventually(t, "the backlog has expired", func() bool { return server.Info("repl_backlog_active") == "0" })
	want(t, verdict(t, l, token, 1), core.ErrNotLive)
	want(t, verdict(t, l, admit(t, l, "session"), 0), nil)
}

func TestFailoverToAReplicaThatLags(t *testing.T) {
	s := testenv.StartSentinel(t)
	h := diverge(t, watched(s).ledger(t, redisledger.Config{}), func() {
		s.Replica.CatchUp(s.Primary)
		s.Replica.Lag(s.Primary)
	})
	s.Failover()
	h.wantCopyIgnored(t, s.Primary)
}

// The server comes back at the same address as a replica, under the very id
// that its old entries carry, and is then promoted.
func TestRestartedReplicaIsRefusedAndThenPromoted(t *testing.T) {
	server := testenv.StartRedis(t)
	server.StartReplica()
	h := diverge(t, single(server).ledger(t, redisledger.Config{}), func() { server.Do("SAVE") })
	id := server.Info("master_replid")
	host, port, _ := net.SplitHostPort(testenv.FreeAddr(t))
	server.Restart("--replicaof", host, port, "--replica-read-only", "no")
	if server.Info("master_replid") != id {
		t.Fatal("the replica did not take the id from its snapshot")
	}
	for range 3 { // the first may meet a dead connection
		_, err := h.ledger.Highest(t.Context(), now, h.ended, 1)
		for _, err := range []error{err, h.ledger.Spend(t.Context(), now, h.spent, 1, 1), h.ledger.Drop(t.Context(), "any")} {
			if !unavailable(err) {
				t.Fatalf("got %v from a replica, want a failure", err)
			}
		}
	}
	server.Do("REPLICAOF", "NO", "ONE")
	h.wantCopyIgnored(t, server)
}

func TestClientThatPrefersReplicasStillAsksThePrimary(t *testing.T) {
	s := testenv.StartSentinel(t)
	d := watched(s)
	d.options.RouteRandomly = true
	h := diverge(t, d.ledger(t, redisledger.Config{}), func() {
		s.Replica.CatchUp(s.Primary)
		s.Replica.Lag(s.Primary)
	})
	for range 32 {
		_, err := h.ledger.Highest(t.Context(), now, h.ended, 1)
		want(t, err, core.ErrNotLive)
	}
}

func TestSlotMovesAwayAndBack(t *testing.T) {
	cluster := testenv.StartCluster(t)
	l := clustered(cluster).ledger(t, redisledger.Config{})
	kept, ended := admit(t, l, "{slot}kept"), admit(t, l, "{slot}ended")
	want(t, verdict(t, l, kept, 0), nil)

	slot := cluster.Nodes[0].Do("CLUSTER", "KEYSLOT", "{slot}")
	i := cluster.Owner("{slot}")
	home, away := cluster.Nodes[i], cluster.Nodes[(i+1)%len(cluster.Nodes)]
	move := func(from, to *testenv.Redis, midway func()) {
		owner := to.Do("CLUSTER", "MYID")
		to.Do("CLUSTER", "SETSLOT", slot, "IMPORTING", from.Do("CLUSTER", "MYID"))
		from.Do("CLUSTER", "SETSLOT", slot, "MIGRATING", owner)
		host, port, _ := net.SplitHostPort(to.Addr)
		from.Do("MIGRATE", host, port, "", "0", "60000", "KEYS", entryKey(kept.Session), entryKey(ended.Session))
		midway()
		to.Do("CLUSTER", "SETSLOT", slot, "NODE", owner)
		from.Do("CLUSTER", "SETSLOT", slot, "NODE", owner)
	}

	move(home, away, func() {
		want(t, l.Spend(t.Context(), now, kept, 1, 0), core.ErrNotLive)
		want(t, l.Drop(t.Context(), ended.Session), nil)
	})
	want(t, verdict(t, l, kept, 1), core.ErrNotLive)

	// Under its own stamp again the entry is whole: nothing was spent meanwhile.
	move(away, home, func() { want(t, l.Spend(t.Context(), now, kept, 1, 0), core.ErrSpent) })
	want(t, verdict(t, l, kept, 0), core.ErrSpent)
	want(t, verdict(t, l, ended, 0), core.ErrNotLive)
}
