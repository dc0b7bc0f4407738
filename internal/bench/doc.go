// Bench measures otjwt and its bearer peers in one run, prints the Markdown tables
// and draws the chart of docs/performance.md. It takes about 15 minutes, needs
// Linux, Redis and PostgreSQL, and the machine should be otherwise idle:
//
//	go run -C internal/bench .
//
// Each of these takes a few minutes, and the last needs no other program:
//
//	go run -C internal/bench . -only deployed
//	go run -C internal/bench . -only cluster
//	go run -C internal/bench . -only sessions
//	go run -C internal/bench . -only gateway
//	go run -C internal/bench . -only verify
//
// To profile the server's side of one deployed row:
//
//	go run -C internal/bench . -profile cpu.out -row not-seen -inflight 64
//	go tool pprof -tagignore bench=unmeasured internal/bench/cpu.out
//
// # Deployed
//
// CPU is that of the Go process, Redis and all of PostgreSQL together, for one Auth.Verify.
// They share the cores and talk over loopback, with go-redis's default options. Tokens are
// signed outside the timer. The schemes take turns, for 7 rounds, or 3 at 100,000 sessions.
// p99 includes the wait for a core. For "not seen", the server is replaced before it would
// meet a token twice.
//
// The deny-list is one EXISTS a request; batched, it sends one MGET for all that arrived
// during the last. The ES256 row spends its proof with SET NX, parses no public key, and
// has no logout. Redis's memory is what a flush frees. Renewals and the work that a server
// does once a minute are left out.
//
// Profiles show where the time goes. Spending a counter reads and writes a hash from Lua,
// in the format that servers of earlier releases share, which is most of Redis's part. A
// token that is not cached takes a second call, for its box. With one request in flight,
// most goes to system calls, and each script reads INFO replication. A call passes through a
// second goroutine, since go-redis cannot be cancelled; on Linux, core/internal/bell keeps
// that from waking a thread. A net/http server wakes one for each request anyway, so it
// gains nothing from that, while fasthttp, which Fiber runs on, does.
//
// With 64 in flight, the targets are 0.35 of the deny-list for a cached token and 0.7 for
// one that is not. The machine of docs/performance.md misses the first in every run, and
// the second in some. The cost is spread over hashing, Redis's two commands for a spend,
// round trips and garbage. A busy server could hold calls back to fill its round trips,
// but does not: in trials, a wait short enough to go unnoticed saved CPU in a closed loop
// like this one, but hardly any for random arrivals.
//
// On a Cluster, each primary has round trips of its own, and each spend a script of its own.
//
// # In one process
//
// Verifying is the whole of Auth.Verify for a GET, with a fresh token each time. Each
// figure is the median of 9 rounds, in turn with the peer and on the same heap, since a
// large heap is collected less often and so makes the peer faster. Adapters take a request
// to an empty handler with no network; their peers are go-chi/jwtauth, golang-jwt in a Gin
// handler, and gofiber/contrib/jwt. Memory is live heap, without the store.
//
// A token that is not cached often waits for main memory: it is looked up in the cache and
// the ledger, which grow to about 300,000 sessions in a run. The bearer JWT only computes,
// so that ratio is highest when the CPU is at its fastest. The row with a target has the
// default Config, where the ledger's box stands in for the store. Another row sets
// Config.Store, and so reads the memory store too.
//
// Loopback repeats the paper's experiment, for which it reports 14.15% more time than plain
// JWT: a client and a net/http server, a fixed payload, and 30 runs of 2,000 requests in a
// row. The result is the median of the runs' overheads.
//
// For single measures, "go test -bench ." runs BenchmarkVerify, BenchmarkParallel (give it
// -cpu 1,2), BenchmarkSign and BenchmarkAdapter.
package main
