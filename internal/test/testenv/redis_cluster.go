package testenv

import (
	"slices"
	"strconv"
	"strings"
	"testing"
)

// Cluster is a Redis Cluster of three primaries.
type Cluster struct {
	Nodes []*Redis
	Addrs []string
	// Replicas has one for each of Nodes, or none.
	Replicas []*Redis
}

// StartCluster starts the nodes and waits until each of them serves. The args are
// added to their command lines.
func StartCluster(t testing.TB, args ...string) *Cluster {
	t.Helper()
	const nodes, slots = 3, 16384
	c := new(Cluster)
	for i := range nodes {
		node, bus := startClusterNode(t, args)
		node.Do("CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(i+1))
		node.Do("CLUSTER", "ADDSLOTSRANGE", strconv.Itoa(i*slots/nodes), strconv.Itoa((i+1)*slots/nodes-1))
		for _, earlier := range c.Nodes {
			earlier.Do("CLUSTER", "MEET", loopback, port(node.Addr), bus)
		}
		c.Nodes, c.Addrs = append(c.Nodes, node), append(c.Addrs, node.Addr)
	}
	for _, node := range c.Nodes {
		Eventually(t, "the cluster is up", func() bool { return strings.Contains(node.Do("CLUSTER", "INFO"), "cluster_state:ok") })
	}
	return c
}

func startClusterNode(t testing.TB, args []string) (node *Redis, bus string) {
	t.Helper()
	bus = port(FreeAddr(t))
	return StartRedis(t, append([]string{"--cluster-enabled", "yes", "--cluster-port", bus}, args...)...), bus
}

// StartClusterWithReplicas gives each primary a replica, which takes over a few
// seconds after the primary has stopped answering.
func StartClusterWithReplicas(t testing.TB) *Cluster {
	t.Helper()
	// With a validity factor of 0, a replica stands for election however late it is.
	args := []string{"--cluster-node-timeout", "2000", "--cluster-replica-validity-factor", "0", "--repl-ping-replica-period", "1"}
	c := StartCluster(t, args...)
	for range c.Nodes {
		replica, bus := startClusterNode(t, args)
		for _, other := range slices.Concat(c.Nodes, c.Replicas) {
			other.Do("CLUSTER", "MEET", loopback, port(replica.Addr), bus)
		}
		c.Replicas = append(c.Replicas, replica)
	}
	for i, replica := range c.Replicas {
		id := c.Nodes[i].Do("CLUSTER", "MYID")
		Eventually(t, "the replica knows its primary", func() bool {
			return replica.admin.Do(t.Context(), "CLUSTER", "REPLICATE", id).Err() == nil
		})
	}
	for i, replica := range c.Replicas {
		replica.CatchUp(c.Nodes[i])
	}
	for _, node := range slices.Concat(c.Nodes, c.Replicas) {
		Eventually(t, "all six nodes are known to be ready", func() bool {
			shards := node.Do("CLUSTER", "SHARDS")
			return strings.Count(shards, "role replica") == len(c.Replicas) && strings.Count(shards, "health online") == 2*len(c.Nodes) &&
				strings.Contains(node.Do("CLUSTER", "INFO"), "cluster_state:ok")
		})
	}
	return c
}

// Owner returns the index in Nodes of the primary that has key, which must exist.
func (c *Cluster) Owner(key string) int {
	slot := c.Nodes[0].Do("CLUSTER", "KEYSLOT", key)
	return slices.IndexFunc(c.Nodes, func(n *Redis) bool { return n.Do("CLUSTER", "COUNTKEYSINSLOT", slot) != "0" })
}

// AwaitPromotion waits until the replica of the i-th primary has taken over.
func (c *Cluster) AwaitPromotion(i int) {
	replica := c.Replicas[i]
	replica.t.Helper()
	Eventually(replica.t, "the replica is promoted", func() bool { return replica.Info("role") == "master" })
	c.Nodes[i], c.Replicas[i] = replica, c.Nodes[i]
}
