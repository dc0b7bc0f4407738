package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"
)

// Sentinel is a Redis Sentinel that watches a primary and its replica.
type Sentinel struct {
	*Process
	Addr       string
	MasterName string
	// Primary and Replica change places in Failover.
	Primary, Replica *Redis

	admin *redis.Client
}

// StartSentinel starts all three servers.
func StartSentinel(t testing.TB) *Sentinel {
	t.Helper()
	s := &Sentinel{Addr: FreeAddr(t), MasterName: "main", Primary: StartRedis(t)}
	s.Replica = s.Primary.StartReplica()
	config := filepath.Join(t.TempDir(), "sentinel.conf")
	must(t, os.WriteFile(config, fmt.Appendf(nil, "bind %s\nport %s\nsentinel monitor %s %[1]s %[4]s 1\n",
		loopback, port(s.Addr), s.MasterName, port(s.Primary.Addr)), 0o600))
	s.Process = Start(t, exec.Command(Require(t, "redis-server"), config, "--sentinel"))
	s.admin = adminClient(t, s.Addr)
	s.WaitForOutput("+slave")
	return s
}

// Failover kills the primary and has Sentinel promote the replica.
func (s *Sentinel) Failover() {
	s.t.Helper()
	s.Primary.Kill()
	// Sentinel refuses until it has heard from the replica.
	Eventually(s.t, "Sentinel starts the failover", func() bool {
		return s.admin.Do(s.t.Context(), "SENTINEL", "FAILOVER", s.MasterName).Err() == nil
	})
	Eventually(s.t, "Sentinel names the new primary", func() bool {
		return strings.Contains(do(s.t, s.admin, "SENTINEL", "GET-MASTER-ADDR-BY-NAME", s.MasterName), port(s.Replica.Addr))
	})
	s.Primary, s.Replica = s.Replica, s.Primary
}
