package redisledger

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core"
)

// Config must be the same on all servers. Its zero value is the safe default.
type Config struct {
	// KeyPrefix begins the name of every key. Default "otjwt:".
	KeyPrefix string
	// AllowReplayAfterRestore does without INFO, for a Redis that forbids it.
	// After a restart from disk or a failover, spent tokens and ended sessions
	// may then be accepted again; and nothing notices a writable replica.
	AllowReplayAfterRestore bool
}

// Ledger is safe for concurrent use.
type Ledger struct {
	prefix  string
	stamped bool
	single  *lane    // nil on a Cluster
	cluster *cluster // nil otherwise
}

var _ core.Ledger = (*Ledger)(nil)

// New checks that Redis can be reached and permits what the Ledger needs.
//
// The client comes from redis.NewClient, NewFailoverClient, NewClusterClient or
// NewUniversalClient, and closing it is left to the caller. Whatever its
// options, a call ends with its context and is never sent twice.
func New(ctx context.Context, client redis.UniversalClient, config Config) (*Ledger, error) {
	l := &Ledger{prefix: cmp.Or(config.KeyPrefix, "otjwt:"), stamped: !config.AllowReplayAfterRestore}
	if err := l.connect(ctx, client); err != nil {
		return nil, fmt.Errorf("redisledger: %w", err)
	}
	if err := l.rehearse(ctx); err != nil {
		return nil, fmt.Errorf("redisledger: trying out keys that begin with %q: %w", l.prefix, err)
	}
	return l, nil
}

// connect checks every primary, since each has its own access rules.
func (l *Ledger) connect(ctx context.Context, client redis.UniversalClient) error {
	check := func(ctx context.Context, node *redis.Client) error {
		// This also leaves the node with both scripts.
		if err := node.Eval(ctx, entryScript.source, nil, l.stamped, "check").Err(); err != nil {
			return err
		}
		return node.Eval(ctx, spendScript.source, nil, l.stamped).Err()
	}
	switch client := client.(type) {
	case *redis.Client:
		if client != nil {
			l.single = &lane{node: client}
			l.single.merges.Store(true)
			return await(ctx, func() error { return check(ctx, client) })
		}
	case *redis.ClusterClient:
		if client != nil {
			l.cluster = &cluster{client: client, routes: map[*redis.Client]*route{}}
			return await(ctx, func() error { return l.cluster.forEachPrimary(ctx, check) })
		}
	}
	// A Ring, for one, moves keys between independent servers and back, which
	// would undo a logout made in between.
	return errors.New("the client must be a *redis.Client or a *redis.ClusterClient, and not nil")
}

// rehearse finds a missing permission now, and not at a user's first login.
func (l *Ledger) rehearse(ctx context.Context) error {
	now, id := time.Now(), rand.Text()
	token := core.TokenRef{Session: id, Token: id}
	for _, step := range []func() error{
		func() error { return l.Admit(ctx, now, token, time.Minute) },
		func() error { return l.Spend(ctx, now, token, 0, 0) },
		func() error { return l.Strike(ctx, now, token, 1) },
		func() error { return l.Drop(ctx, id) },
		func() error { return l.SpendProof(ctx, now, id, id, time.Millisecond) },
		func() error { _, _, err := l.Count(ctx, now, id, 0, time.Millisecond); return err },
		func() error {
			_, _, err := l.call(ctx, countScript, l.shareKey(id), 0, now.UnixMilli(), now.UnixMilli()+1)
			return err
		},
	} {
		// An entry may be lost at any moment.
		if err := step(); err != nil && !errors.Is(err, core.ErrNotLive) {
			return err
		}
	}
	return nil
}

// Sweep implements [core.Ledger]. It does nothing: Redis expires the keys.
func (l *Ledger) Sweep(context.Context, time.Time) error { return nil }
