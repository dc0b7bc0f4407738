package redisledger_test

import (
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/core/storetest"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// The subtests share their servers, so this also shows that prefixes keep apart.
func TestContract(t *testing.T) {
	onEachDeployment(t, func(t *testing.T, d deployment) {
		storetest.Ledger(t, func(t *testing.T) core.Ledger { return d.ledger(t, redisledger.Config{KeyPrefix: newID()}) })
		for _, primary := range d.primaries {
			const lasting = `for _, key in ipairs(redis.call('KEYS', '*')) do
				if redis.call('PTTL', key) == -1 then return key end
			end return 'none'`
			if key := primary.Do("EVAL", lasting, "0"); key != "none" {
				t.Errorf("the key %q never expires", key)
			}
		}
	})
}

func TestContractOverTLS(t *testing.T) {
	server, addr, config := testenv.StartRedisTLS(t)
	d := single(server)
	d.options.Addrs, d.options.TLSConfig = []string{addr}, config
	storetest.Ledger(t, func(t *testing.T) core.Ledger { return d.ledger(t, redisledger.Config{KeyPrefix: newID()}) })
}

// Redis expires by its own clock, which the contract suite cannot move.
func TestKeysLastAsLongAsTheirContents(t *testing.T) {
	d := single(testenv.StartRedis(t))
	l := d.ledger(t, redisledger.Config{})
	for _, ttl := range []time.Duration{time.Hour, 3 * time.Hour, 2 * time.Hour} {
		want(t, l.Admit(t.Context(), now, core.TokenRef{Session: "id", Token: newID()}, ttl), nil)
		want(t, l.SpendProof(t.Context(), now, "id", newID(), ttl), nil)
	}
	_, _, err := l.Count(t.Context(), now, "id", 1, 3*time.Hour)
	want(t, err, nil)
	for _, key := range []string{"otjwt:session:id", "otjwt:proofs:id", "otjwt:count:id"} {
		if ttl, err := d.client(t).PTTL(t.Context(), key).Result(); ttl <= 2*time.Hour || ttl > 3*time.Hour {
			t.Errorf("%s lasts %v (error %v), want 3h", key, ttl, err)
		}
	}
}

func wantRefusal(t *testing.T, client redis.UniversalClient, config redisledger.Config, hint string) {
	t.Helper()
	if _, err := redisledger.New(t.Context(), client, config); err == nil || !strings.Contains(err.Error(), hint) {
		t.Fatalf("got %v, want an error with %q", err, hint)
	}
}

func TestForbiddenINFONamesTheOption(t *testing.T) {
	onEachDeployment(t, func(t *testing.T, d deployment) {
		for _, primary := range d.primaries {
			primary.Do("ACL", "SETUSER", "app", "on", ">secret", "~*", "+@all")
		}
		d.primaries[len(d.primaries)-1].Do("ACL", "SETUSER", "app", "-info")
		d.options.Username, d.options.Password = "app", "secret"
		wantRefusal(t, d.client(t), redisledger.Config{}, "AllowReplayAfterRestore")

		l := d.ledger(t, redisledger.Config{AllowReplayAfterRestore: true})
		token := admit(t, l, "session")
		want(t, verdict(t, l, token, 0), nil)
		want(t, verdict(t, l, token, 0), core.ErrSpent)
	})
}

func TestLeastPrivileges(t *testing.T) {
	server := testenv.StartRedis(t)
	d := single(server)
	d.options.Username, d.options.Password = "app", "secret"
	needed := strings.Fields("eval evalsha info del pttl pexpire hget hmget hset hdel hlen hincrby zadd zcard zscore zremrangebyscore")
	server.Do("ACL", "SETUSER", "app", "on", ">secret", "~otjwt:*")
	for _, command := range needed {
		server.Do("ACL", "SETUSER", "app", "+"+command)
	}
	l := d.ledger(t, redisledger.Config{})
	token := admit(t, l, "session")
	want(t, l.PutBoxes(t.Context(), now, token, map[string][]byte{"origin": {1}}), nil)
	_, err := l.Boxes(t.Context(), now, token, []string{"origin"})
	want(t, err, nil)
	wantRefusal(t, d.client(t), redisledger.Config{KeyPrefix: "other:"}, `"other:"`)
	server.Do("ACL", "SETUSER", "app", "resetkeys", "~otjwt:session:*", "~otjwt:proofs:*", "~otjwt:count:*")
	wantRefusal(t, d.client(t), redisledger.Config{}, `"otjwt:"`)
	server.Do("ACL", "SETUSER", "app", "~otjwt:*")

	for _, command := range needed {
		server.Do("ACL", "SETUSER", "app", "-"+command)
		server.Do("SCRIPT", "FLUSH")
		if _, err := redisledger.New(t.Context(), d.client(t), redisledger.Config{}); err == nil {
			t.Errorf("New did not notice that %s is forbidden", command)
		}
		server.Do("ACL", "SETUSER", "app", "+"+command)
	}

	server.Do("ACL", "SETUSER", "app", "-info")
	if err := l.Spend(t.Context(), now, token, 1, 0); !unavailable(err) {
		t.Errorf("got %v after INFO was forbidden, want a failure", err)
	}
}

func TestUnsuitableClientsAreRefused(t *testing.T) {
	server := testenv.StartRedis(t)
	ring := redis.NewRing(&redis.RingOptions{Addrs: map[string]string{"shard": server.Addr}})
	defer func() { _ = ring.Close() }()
	for _, client := range []redis.UniversalClient{nil, (*redis.Client)(nil), (*redis.ClusterClient)(nil), ring} {
		wantRefusal(t, client, redisledger.Config{}, "must be a *redis.Client")
	}
	wantRefusal(t, single(server.StartReplica("--replica-read-only", "no")).client(t), redisledger.Config{}, "replica")
}
