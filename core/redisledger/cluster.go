package redisledger

import (
	"context"
	"errors"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// Each failure or stall starts a search for the node's successor, unless one is
	// running. It outlasts Redis's default cluster-node-timeout of 15 s.
	searchRound  = 250 * time.Millisecond
	searchRounds = 120
	// Past so many routes, a new one clears out those that are idle.
	keptRoutes = 256
)

// cluster gives each node a lane, so that a slow node holds up no other.
//
// The driver's slot map says which node has a key. It does not reload the map when
// a command that must not be retried fails, and a reload that asks a hung node
// waits out ReadTimeout. So cluster both asks for reloads and looks for the
// promoted replica itself. A wrong choice is safe: a Cluster's node answers MOVED.
type cluster struct {
	client *redis.ClusterClient

	mu     sync.RWMutex
	routes map[*redis.Client]*route
}

type route struct {
	lane
	searching atomic.Bool
	successor atomic.Pointer[redis.Client] // stands in while the slot map names this node
}

func (c *cluster) send(ctx context.Context, a *attempt) error {
	node, err := c.client.MasterForKey(ctx, a.key) // from memory
	if err != nil {
		return err
	}
	mapped := c.route(node)
	successor := mapped.successor.Load()
	if successor == nil {
		return mapped.send(ctx, a)
	}
	if err = c.route(successor).send(ctx, a); !a.abandoned() && (isRedirect(err) || isTrouble(err)) {
		mapped.successor.CompareAndSwap(successor, nil)
	}
	return err
}

// follow leaves a request to the driver, which knows how to follow MOVED and ASK.
func (c *cluster) follow(ctx context.Context, a *attempt) error {
	// The driver may go on after the call, when its context belongs to another request.
	own, cancel := contextUntil(a.deadline)
	defer cancel()
	return await(ctx, func() error {
		cmd := newCommand([]*attempt{a})
		cmd.deliver(c.client.Process(own, cmd))
		return a.err
	})
}

// contextUntil takes the zero time for no deadline.
func contextUntil(deadline time.Time) (context.Context, context.CancelFunc) {
	if deadline.IsZero() {
		return context.WithCancel(context.Background())
	}
	return context.WithDeadline(context.Background(), deadline)
}

func (c *cluster) route(node *redis.Client) *route {
	c.mu.RLock()
	r := c.routes[node]
	c.mu.RUnlock()
	if r != nil {
		return r
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if r = c.routes[node]; r != nil {
		return r
	}
	if len(c.routes) >= keptRoutes {
		maps.DeleteFunc(c.routes, func(_ *redis.Client, r *route) bool { return r.idle() })
	}
	r = &route{lane: lane{node: node}}
	r.trouble = func(key string) {
		if r.searching.CompareAndSwap(false, true) {
			go c.search(r, key)
		}
	}
	c.routes[node] = r
	return r
}

func isRedirect(err error) bool {
	_, moved := redis.IsMovedError(err)
	_, ask := redis.IsAskError(err)
	return moved || ask
}

// isTrouble reports an error which suggests that the node is not the primary any more.
func isTrouble(err error) bool {
	if err == nil || errors.Is(err, errQueueFull) || errors.Is(err, errHook) {
		return false
	}
	_, replied := errors.AsType[redis.Error](err)
	return !replied || redis.IsReadOnlyError(err)
}

// search runs until it is clear which node has key.
func (c *cluster) search(r *route, key string) {
	defer r.searching.Store(false)
	for range searchRounds {
		ctx, cancel := context.WithTimeout(context.Background(), searchRound)
		found := c.locate(ctx, r, key)
		if !found {
			<-ctx.Done()
		}
		if cancel(); found {
			return
		}
	}
}

func (c *cluster) locate(ctx context.Context, r *route, key string) (found bool) {
	mapped, err := c.client.MasterForKey(ctx, key)
	if err != nil || mapped != r.node && c.route(mapped).successor.Load() != r.node {
		r.reroute() // the driver has heard of the failure
		return true
	}
	// The node gets half a round, so that one which is merely busy causes no more.
	first, cancel := context.WithTimeout(ctx, searchRound/2)
	defer cancel()
	// A reload would run a hook that panics where nothing can recover it.
	if err := claim(first, r.node, key); err == nil || errors.Is(err, redis.ErrClosed) || errors.Is(err, errHook) {
		return true
	}
	c.client.ReloadState(ctx)
	if mapped != r.node { // a successor has failed in its turn
		c.route(mapped).successor.CompareAndSwap(r.node, nil)
		r.reroute()
		return true
	}
	var successor atomic.Pointer[redis.Client]
	_ = c.client.ForEachSlave(withoutReload(), func(_ context.Context, replica *redis.Client) error {
		if claim(ctx, replica, key) == nil && c.isMember(ctx, replica) {
			successor.Store(replica)
		}
		return nil
	})
	if successor.Load() == nil {
		return false
	}
	r.successor.Store(successor.Load())
	r.reroute()
	return true
}

// claim returns nil if node takes writes to key. No key has the field that it deletes.
func claim(ctx context.Context, node *redis.Client, key string) error {
	err := await(ctx, func() error { return node.HDel(ctx, key, "").Err() })
	if redis.HasErrorPrefix(err, "WRONGTYPE") {
		return nil
	}
	return err
}

// isMember reports that node belongs to a real Cluster. A slot map from Sentinel or from
// the application lists plain servers, whose taking a write does not show that the key is theirs.
func (c *cluster) isMember(ctx context.Context, node *redis.Client) bool {
	return c.client.Options().ClusterSlots == nil || await(ctx, func() error { return node.ClusterInfo(ctx).Err() }) == nil
}

// withoutReload returns a context that has ended. Given that, the driver's ForEach
// methods go by the slot map that it has, and ask no node for a new one.
func withoutReload() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

// forEachPrimary leaves out those that the Cluster knows to have failed. They stay
// on its list after a failover, and ForEachMaster alone would visit them.
func (c *cluster) forEachPrimary(ctx context.Context, visit func(context.Context, *redis.Client) error) error {
	var online sync.Map
	if err := c.client.ForEachShard(ctx, func(_ context.Context, node *redis.Client) error {
		online.Store(node, true)
		return nil
	}); err != nil {
		return err
	}
	return c.client.ForEachMaster(withoutReload(), func(_ context.Context, node *redis.Client) error {
		if _, ok := online.Load(node); !ok {
			return nil
		}
		return shield(func() error { return visit(ctx, node) })
	})
}
