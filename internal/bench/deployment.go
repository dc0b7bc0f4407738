package main

import (
	"context"
	"database/sql"
	"errors"
	"net"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/core/sqlstore"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// sqlConnections are kept open, as in examples/server.
const sqlConnections = 16

// deployment is PostgreSQL and Redis on loopback, and the sessions in them.
type deployment struct {
	t        testing.TB
	postgres *testenv.PostgreSQL
	redis    []*testenv.Redis // one, or the primaries of a Cluster
	db       *sql.DB
	store    *countingStore
	secrets  core.Secrets
	// The peers' keys are in a database of their own, apart from the ledger's, except on a Cluster.
	ledgerClient, peerClient redis.UniversalClient
	redisWrites              atomic.Int64

	clients []*clienttransport.Transport // one for each session
	bearers []string                     // likewise
}

// startRedis is singleRedis or redisCluster.
type startRedis func(testing.TB) []*testenv.Redis

func singleRedis(t testing.TB) []*testenv.Redis { return []*testenv.Redis{testenv.StartRedis(t)} }

func redisCluster(t testing.TB) []*testenv.Redis { return testenv.StartCluster(t).Nodes }

func deploy(t testing.TB, start startRedis) *deployment {
	d := &deployment{t: t, postgres: testenv.StartPostgreSQL(t), redis: start(t), secrets: core.NewSecrets(core.GenerateSecret())}
	d.db = must(sql.Open("pgx", d.postgres.URL))
	t.Cleanup(func() { _ = d.db.Close() })
	d.db.SetMaxOpenConns(sqlConnections)
	d.db.SetMaxIdleConns(sqlConnections)
	d.store = &countingStore{Store: must(sqlstore.New(ctx, d.db, sqlstore.PostgreSQL))}
	d.ledgerClient, d.peerClient = d.connect(0), d.connect(1)
	return d
}

// connect returns a client with the default options, whose writes are counted.
func (d *deployment) connect(database int) redis.UniversalClient {
	dial := func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, addr)
		if err != nil {
			return nil, err
		}
		return countingConn{conn.(*net.TCPConn), &d.redisWrites}, nil
	}
	options := &redis.UniversalOptions{DB: database, Dialer: dial}
	for _, server := range d.redis {
		options.Addrs = append(options.Addrs, server.Addr)
	}
	client := redis.NewUniversalClient(options)
	d.t.Cleanup(func() { _ = client.Close() })
	return client
}

func (d *deployment) redisCPU() (total time.Duration) {
	for _, server := range d.redis {
		total += server.CPU()
	}
	return total
}

// newServer returns one that has seen no token. It shares only connections with
// the others.
func (d *deployment) newServer() *core.Auth { return d.newServerWith(core.Config{}) }

func (d *deployment) newServerWith(cfg core.Config) *core.Auth {
	cfg.Secrets, cfg.Origins = d.secrets, []string{origin}
	cfg.Store, cfg.Ledger = d.store, must(redisledger.New(ctx, d.ledgerClient, redisledger.Config{}))
	// No token is renewed or forgotten inside a measurement.
	cfg.TokenTTL, cfg.Limits.CacheTTL = time.Hour, time.Hour
	return must(core.New(cfg))
}

// grow logs users in until there are so many sessions.
func (d *deployment) grow(sessions int) {
	issuer, first := d.newServer(), len(d.clients)
	defer issuer.Close()
	for i := first; i < sessions; i++ {
		d.clients, d.bearers = append(d.clients, newClient(issuer, i, nil)), append(d.bearers, bearerToken(i))
	}
	check(inFlight(sqlConnections, sessions-first, func(_ context.Context, i int) error {
		return d.clients[first+i].Sign(template.Clone(ctx))
	}))
	// PostgreSQL would otherwise do this later, at some row's expense.
	must(d.db.ExecContext(ctx, "VACUUM ANALYZE"))
	must(d.db.ExecContext(ctx, "CHECKPOINT"))
}

// flushLedger ends all sessions, and returns what a single Redis has freed for each.
func (d *deployment) flushLedger() (bytesPerSession float64) {
	var before, after *redis.InfoCmd
	must(d.ledgerClient.Pipelined(ctx, func(p redis.Pipeliner) error {
		before, after = redis.NewInfoCmd(ctx, "info", "memory"), redis.NewInfoCmd(ctx, "info", "memory")
		return errors.Join(p.Process(ctx, before), p.Do(ctx, "flushdb", "sync").Err(), p.Process(ctx, after))
	}))
	used := func(info *redis.InfoCmd) float64 {
		return must(strconv.ParseFloat(info.Item("Memory", "used_memory"), 64))
	}
	return (used(before) - used(after)) / float64(len(d.clients))
}

// inFlight makes calls 0 to n-1, so many at a time. Like a request's context in
// net/http, theirs can be cancelled.
func inFlight(workers, n int, call func(ctx context.Context, i int) error) error {
	var next atomic.Int64
	var running sync.WaitGroup
	errs := make([]error, workers)
	for w := range workers {
		running.Go(func() {
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			for i := int(next.Add(1)) - 1; i < n && errs[w] == nil; i = int(next.Add(1)) - 1 {
				errs[w] = call(ctx, i)
			}
		})
	}
	running.Wait()
	return errors.Join(errs...)
}

// countingConn counts round trips: a client writes once, then waits for the replies.
type countingConn struct {
	*net.TCPConn
	writes *atomic.Int64
}

func (c countingConn) Write(p []byte) (int, error) {
	c.writes.Add(1)
	return c.TCPConn.Write(p)
}

// countingStore counts the calls that a request could cause. Embedding the
// concrete type keeps its optional abilities.
type countingStore struct {
	*sqlstore.Store
	reads atomic.Int64
}

func (s *countingStore) counted() *sqlstore.Store {
	s.reads.Add(1)
	return s.Store
}

func (s *countingStore) Account(ctx context.Context, username string) (core.AccountRecord, error) {
	return s.counted().Account(ctx, username)
}

func (s *countingStore) Key(ctx context.Context, id string) (core.KeyRecord, error) {
	return s.counted().Key(ctx, id)
}

func (s *countingStore) Session(ctx context.Context, id string) (core.SessionRecord, core.KeyRecord, error) {
	return s.counted().Session(ctx, id)
}

func (s *countingStore) Records(ctx context.Context, subject string) (core.Records, error) {
	return s.counted().Records(ctx, subject)
}

func (s *countingStore) Update(ctx context.Context, subject string, decide func(core.Records) (core.Change, error)) error {
	return s.counted().Update(ctx, subject, decide)
}
