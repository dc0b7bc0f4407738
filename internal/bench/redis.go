package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/redisledger"
)

const (
	redisWorkers  = 16
	redisSessions = 1000
)

// startRedis returns a client of a new server, which counts the client's writes.
func startRedis(program string, writes *atomic.Int64) (client *redis.Client, stop func()) {
	dir := must(os.MkdirTemp("", "otjwt-bench"))
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	addr := listener.Addr().(*net.TCPAddr)
	check(listener.Close())
	server := exec.Command(program, "--bind", "127.0.0.1", "--port", strconv.Itoa(addr.Port), "--save", "", "--dir", dir)
	check(server.Start())
	for range 200 {
		if conn, err := net.Dial("tcp", addr.String()); err == nil {
			check(conn.Close())
			break
		}
		time.Sleep(50 * time.Millisecond)
	}
	client = redis.NewClient(&redis.Options{
		Addr: addr.String(), PoolSize: redisWorkers, ContextTimeoutEnabled: true,
		Dialer: func(ctx context.Context, network, addr string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, addr)
			if err != nil {
				return nil, err
			}
			return countingConn{conn.(*net.TCPConn), writes}, nil
		},
	})
	return client, func() { _, _, _, _ = client.Close(), server.Process.Kill(), server.Wait(), os.RemoveAll(dir) }
}

type countingConn struct {
	*net.TCPConn
	writes *atomic.Int64
}

func (c countingConn) Write(p []byte) (int, error) {
	c.writes.Add(1)
	return c.TCPConn.Write(p)
}

type load struct {
	perSecond, p99Micros, redisMicros, trips float64
}

func (l load) String() string {
	return fmt.Sprintf("%.0f/s, p99 %.0f µs, Redis CPU %.1f µs each", l.perSecond, l.p99Micros, l.redisMicros)
}

func (e effort) redis() {
	program, err := exec.LookPath("redis-server")
	if err != nil {
		row("with Redis", "not measured: redis-server is not installed", "", "", "", false)
		return
	}
	ours, bare, perSession := e.measureRedis(program)
	row(fmt.Sprintf("with Redis, %d at once, beside SET NX", redisWorkers), ours, bare, fmt.Sprintf("%.2f round trips", ours.trips), "1", ours.trips < 1.005)
	row("Redis memory per session", fmt.Sprintf("%.0f B", perSession), "", "", "", false)
}

func (e effort) measureRedis(program string) (ours, bare load, bytesPerSession float64) {
	var writes atomic.Int64
	client, stop := startRedis(program, &writes)
	defer stop()
	info := func(section, field string) float64 {
		return must(strconv.ParseFloat(client.InfoMap(ctx, section).Item(section, field), 64))
	}
	cpuSeconds := func() float64 { return info("CPU", "used_cpu_sys") + info("CPU", "used_cpu_user") }
	auth := newAuth(core.Config{Ledger: must(redisledger.New(ctx, client, redisledger.Config{}))})
	defer auth.Close()
	oneTimeSource(auth, redisSessions) // lets Redis's own tables and Lua's heap settle
	empty := info("Memory", "used_memory")
	next := oneTimeSource(auth, redisSessions)
	bytesPerSession = (info("Memory", "used_memory") - empty) / redisSessions

	apply := func(do func(token string)) load {
		tokens, latencies := make([]string, e.redisRequests), make([]float64, e.redisRequests)
		for i := range tokens {
			tokens[i] = next()
		}
		cpu, written, start := cpuSeconds(), writes.Load(), time.Now()
		var wg sync.WaitGroup
		for first := range redisWorkers {
			wg.Go(func() {
				for i := first; i < len(tokens); i += redisWorkers {
					began := time.Now()
					do(tokens[i])
					latencies[i] = micros(time.Since(began))
				}
			})
		}
		wg.Wait()
		n := float64(len(tokens))
		l := load{perSecond: n / time.Since(start).Seconds(), trips: float64(writes.Load()-written) / n}
		slices.Sort(latencies)
		l.p99Micros, l.redisMicros = latencies[len(latencies)*99/100], (cpuSeconds()-cpu)*1e6/n
		return l
	}
	ours = apply(func(token string) { verify(auth, header(token)) })
	bare = apply(func(token string) { must(client.SetNX(ctx, token[len(token)-22:], 1, time.Minute).Result()) })
	return ours, bare, bytesPerSession
}
