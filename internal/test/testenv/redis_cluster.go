package testenv

import (
	"strconv"
	"strings"
	"testing"
)

// Cluster is a Redis Cluster of three primaries.
type Cluster struct {
	Nodes []*Redis
	Addrs []string
}

// StartCluster starts the nodes and waits until each of them serves.
func StartCluster(t testing.TB) *Cluster {
	t.Helper()
	const nodes, slots = 3, 16384
	c := new(Cluster)
	for i := range nodes {
		bus := port(FreeAddr(t))
		node := StartRedis(t, "--cluster-enabled", "yes", "--cluster-port", bus)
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
