package main

import (
	"cmp"
	"context"
	"net/http"
	"os"
	"runtime/pprof"
	"slices"
	"time"

	"github.com/otjwt/otjwt/internal/test/testenv"
)

const manyInFlight = 64

// setting is one comparison of schemes in a deployment.
type setting struct {
	sessions, inFlight int
	schemes            []string
	// In each round, each scheme has a turn: it checks batches of requests until
	// that has taken so long. A batch must not outlast its signatures.
	rounds, batch int
	turn          time.Duration
	// targets are the most that a scheme may cost, divided by denyList.
	targets map[string]float64
}

var (
	allSchemes  = []string{remembered, notSeen, denyList, batched, plain, es256}
	mainSchemes = []string{remembered, notSeen, denyList}
	settings    = []setting{
		{10_000, manyInFlight, allSchemes, 7, 5000, 500 * time.Millisecond, map[string]float64{remembered: 0.35, notSeen: 0.7}},
		{10_000, 1, allSchemes, 7, 1000, 200 * time.Millisecond, map[string]float64{remembered: 1.5, notSeen: 2.8}},
		// A larger heap is collected less often, so its turns are longer.
		{100_000, manyInFlight, mainSchemes, 3, 5000, 2 * time.Second, nil},
	}
	clusterSettings = []setting{
		{10_000, manyInFlight, mainSchemes, 7, 5000, 500 * time.Millisecond, nil},
		{10_000, 1, mainSchemes, 7, 1000, 200 * time.Millisecond, nil},
	}
)

// usage is what a request takes. Times are in µs.
type usage struct {
	server, redis, postgres float64 // CPU
	p99                     float64
	redisTrips, storeReads  float64
}

func (u usage) cpu() float64 { return u.server + u.redis + u.postgres }

// compare returns the rounds of each scheme, the cheapest first. The schemes take
// turns, so that a drift in the machine's speed hits all alike.
func (d *deployment) compare(s setting) map[string][]usage {
	d.grow(s.sessions)
	running := map[string]*scheme{}
	for _, name := range s.schemes {
		running[name] = d.warm(name, s)
		defer running[name].stop()
	}
	rounds := map[string][]usage{}
	for round := range s.rounds {
		for i := range s.schemes {
			name := s.schemes[(round+i)%len(s.schemes)]
			rounds[name] = append(rounds[name], d.turn(running[name], s))
		}
	}
	for _, all := range rounds {
		slices.SortFunc(all, func(a, b usage) int { return cmp.Compare(a.cpu(), b.cpu()) })
	}
	return rounds
}

// warm sets a scheme up and opens its connections.
func (d *deployment) warm(name string, s setting) *scheme {
	warmed := schemes[name].setUp(d)
	s.turn = 0
	d.turn(warmed, s)
	return warmed
}

// turn charges a scheme with all that Redis and PostgreSQL do in the meantime,
// and with what this process does except signing.
func (d *deployment) turn(measured *scheme, s setting) usage {
	var redis, postgres, server, elapsed time.Duration
	var trips, reads int64
	var latencies []float64
	unmeasured(func() { redis, postgres = -d.redisCPU(), -d.postgres.CPU() })
	for len(latencies) == 0 || elapsed < s.turn {
		var requests []http.Header
		unmeasured(func() { requests = measured.requests(s.batch, s.sessions) })
		batch := make([]float64, len(requests))
		trips, reads = trips-d.redisWrites.Load(), reads-d.store.reads.Load()
		cpu, start := testenv.OwnCPU(d.t), time.Now()
		check(inFlight(s.inFlight, len(requests), func(ctx context.Context, i int) error {
			began := time.Since(start)
			err := measured.check(ctx, requests[i])
			batch[i] = micros(time.Since(start) - began)
			return err
		}))
		server, elapsed = server+testenv.OwnCPU(d.t)-cpu, elapsed+time.Since(start)
		trips, reads = trips+d.redisWrites.Load(), reads+d.store.reads.Load()
		latencies = append(latencies, batch...)
	}
	unmeasured(func() {
		redis, postgres = redis+d.redisCPU(), postgres+d.postgres.CPU()
		slices.Sort(latencies)
	})
	n := float64(len(latencies))
	return usage{
		server: micros(server) / n, redis: micros(redis) / n, postgres: micros(postgres) / n,
		p99: latencies[len(latencies)*99/100], redisTrips: float64(trips) / n, storeReads: float64(reads) / n,
	}
}

// unmeasured labels work, so that it can be left out of a profile.
func unmeasured(work func()) {
	pprof.Do(ctx, pprof.Labels("bench", "unmeasured"), func(context.Context) { work() })
}

// profile writes a CPU profile of this process during one turn of a scheme.
func (d *deployment) profile(file, name string, s setting) usage {
	d.grow(s.sessions)
	profiled := d.warm(name, s)
	defer profiled.stop()
	out := must(os.Create(file))
	defer func() { check(out.Close()) }()
	check(pprof.StartCPUProfile(out))
	defer pprof.StopCPUProfile()
	return d.turn(profiled, s)
}
