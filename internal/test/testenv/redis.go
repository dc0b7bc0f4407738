package testenv

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

// Redis is one redis-server. It writes a snapshot only when told to SAVE, and
// loads it at the next Restart.
type Redis struct {
	*Process
	Addr string
	Dir  string

	t     testing.TB
	args  []string
	admin *redis.Client
}

// StartRedis starts a server, with args added to its command line.
func StartRedis(t testing.TB, args ...string) *Redis {
	t.Helper()
	r := &Redis{Addr: FreeAddr(t), Dir: t.TempDir(), t: t}
	r.args = append([]string{
		"--bind", loopback, "--port", port(r.Addr), "--dir", r.Dir, "--save", "",
		"--repl-diskless-sync-delay", "0",
	}, args...)
	r.admin = adminClient(t, r.Addr)
	r.Restart()
	return r
}

func adminClient(t testing.TB, addr string) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: addr, Protocol: 2, ReadTimeout: patience})
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// Restart kills the server if it runs, and starts it on the same port and
// directory. The args are added for this run only.
func (r *Redis) Restart(args ...string) {
	r.t.Helper()
	if r.Process != nil {
		r.Kill()
	}
	r.Process = Start(r.t, exec.Command(Require(r.t, "redis-server"), slices.Concat(r.args, args)...))
	r.WaitForOutput("Ready to accept connections")
}

// Do runs a command that must succeed and returns its reply as text.
func (r *Redis) Do(command ...string) string {
	r.t.Helper()
	return do(r.t, r.admin, command...)
}

func do(t testing.TB, client *redis.Client, command ...string) string {
	t.Helper()
	args := make([]any, len(command))
	for i, word := range command {
		args[i] = word
	}
	reply, err := client.Do(context.Background(), args...).Result()
	if err != nil {
		t.Fatalf("redis %s: %v", command[0], err)
	}
	return fmt.Sprint(reply)
}

// Info returns one field of INFO, or "" if there is none.
func (r *Redis) Info(field string) string {
	r.t.Helper()
	_, rest, _ := strings.Cut(r.Do("INFO", "all"), "\n"+field+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}

// StartReplica starts a replica of r and waits until it has r's data.
func (r *Redis) StartReplica(args ...string) *Redis {
	r.t.Helper()
	replica := StartRedis(r.t, append([]string{"--replicaof", loopback, port(r.Addr)}, args...)...)
	replica.CatchUp(r)
	return replica
}

// CatchUp waits until the replica r has all that primary has now.
func (r *Redis) CatchUp(primary *Redis) {
	r.t.Helper()
	Eventually(r.t, "the replica has caught up", func() bool {
		return r.Info("master_link_status") == "up" && r.Info("master_repl_offset") == primary.Info("master_repl_offset") &&
			primary.Info("rdb_bgsave_in_progress") == "0" // until it has noticed the end of the copy, it refuses SAVE
	})
}

// Lag cuts the replica r off from primary's writes until r is restarted. It
// stays a replica, and can still be promoted.
func (r *Redis) Lag(primary *Redis) {
	r.t.Helper()
	r.Do("CONFIG", "SET", "masteruser", "nobody")
	r.Do("CONFIG", "SET", "masterauth", "wrong")
	r.Do("CLIENT", "KILL", "TYPE", "master")
	Eventually(r.t, "the primary has lost its replica", func() bool {
		return !strings.Contains(primary.Do("INFO", "replication"), "port="+port(r.Addr)+",")
	})
}
