package main

import (
	"cmp"
	"context"
	"errors"
	"os"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/redisledger"
)

const redisConnections = 32 // to each node

func (s *storage) openRedis(ctx context.Context, text string) (core.Ledger, error) {
	u, err := parseServiceURL(text, "redis", "rediss", "unix")
	if err != nil {
		return nil, err
	}
	client, err := newRedisClient(u, os.Getenv("REDIS_PASSWORD"))
	if err != nil {
		return nil, u.refusedByDriver(err)
	}
	s.opened = append(s.opened, client)
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	return redisledger.New(ctx, client, redisledger.Config{})
}

// newRedisClient picks Sentinel, Cluster or a single server by the URL's
// parameters. A password in the URL comes before the given one.
//
// ContextTimeoutEnabled frees a connection as soon as its call has timed out.
func newRedisClient(u serviceURL, password string) (redis.UniversalClient, error) {
	switch {
	case u.query.Has("master_name"):
		// Here the URL's user and password are those of the Sentinels.
		o, err := redis.ParseFailoverURL(u.text)
		if err != nil {
			return nil, err
		}
		if o.RouteByLatency || o.RouteRandomly { // NewFailoverClient would panic
			return nil, errors.New("the ledger cannot use replicas: remove route_by_latency and route_randomly")
		}
		o.Password, o.PoolSize, o.ContextTimeoutEnabled = cmp.Or(o.Password, password), cmp.Or(o.PoolSize, redisConnections), true
		return redis.NewFailoverClient(o), nil
	case u.query.Has("addr"):
		o, err := redis.ParseClusterURL(u.text)
		if err != nil {
			return nil, err
		}
		o.Password, o.PoolSize, o.ContextTimeoutEnabled = cmp.Or(o.Password, password), cmp.Or(o.PoolSize, redisConnections), true
		return redis.NewClusterClient(o), nil
	}
	o, err := redis.ParseURL(u.text)
	if err != nil {
		return nil, err
	}
	o.Password, o.PoolSize, o.ContextTimeoutEnabled = cmp.Or(o.Password, password), cmp.Or(o.PoolSize, redisConnections), true
	return redis.NewClient(o), nil
}
