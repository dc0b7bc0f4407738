package main

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
)

// effort is how much of everything is measured.
type effort struct {
	rounds                   int
	paperRuns, paperRequests int
	sessions                 []int
}

func main() {
	chart := flag.String("chart", "../../docs/paper-experiment.svg", "`file` for the chart")
	only := flag.String("only", "", "run one `part`: deployed, cluster, sessions or gateway (on PostgreSQL and Redis), or verify (in memory)")
	profile := flag.String("profile", "", "only write a CPU profile of one deployed row to this `file`")
	profiled := flag.String("row", notSeen, "the `row` for -profile: "+strings.Join(allSchemes, ", "))
	workers := flag.Int("inflight", manyInFlight, "requests in flight for -profile")
	testing.Init()
	check(flag.Set("test.benchtime", "200ms"))
	flag.Parse()
	if !slices.Contains([]string{"", "deployed", "cluster", "sessions", "gateway", "verify"}, *only) || !slices.Contains(allSchemes, *profiled) || *workers < 1 {
		fmt.Fprintf(os.Stderr, "-only takes deployed, cluster, sessions, gateway or verify, -inflight at least 1, and -row one of %s\n", strings.Join(allSchemes, ", "))
		os.Exit(2)
	}

	fmt.Printf("%s, %s/%s, %d cores; JWT⁰ and bearer token of %d bytes\n\n", runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), tokenSize())
	if *profile != "" {
		s := settings[0]
		s.inFlight, s.turn = *workers, 10*time.Second
		deployed(singleRedis, func(d *deployment) { fmt.Printf("%s\n%v\n", usageColumns, d.profile(*profile, *profiled, s)) })
		return
	}
	if *only == "" || *only == "deployed" {
		deployed(singleRedis, func(d *deployment) { d.report(os.Stdout, settings) })
	}
	if *only == "" || *only == "cluster" {
		deployed(redisCluster, func(d *deployment) { d.report(os.Stdout, clusterSettings) })
	}
	if *only == "" || *only == "sessions" {
		deployed(singleRedis, func(d *deployment) { d.reportSessions(os.Stdout, 100_000) })
	}
	if *only == "" || *only == "gateway" {
		deployed(singleRedis, func(d *deployment) {
			d.reportGateway(os.Stdout, gatewayEffort{rounds: 15, requests: 10_000, manySessions: 10_000})
		})
	}
	if *only != "" && *only != "verify" {
		return
	}
	e := effort{rounds: 9, paperRuns: 30, paperRequests: 2000, sessions: []int{10_000, 100_000, 1_000_000}}
	fmt.Println("| measure | otjwt | peer | result | target | met |\n|---|---|---|---|---|---|")
	e.verification()
	if *only == "" {
		e.rest(*chart)
	}
}

// deployed lends use a deployment, and removes it afterwards.
func deployed(start startRedis, use func(*deployment)) {
	h := new(host)
	defer h.close()
	use(deploy(h, start))
}

// rest is what follows verification in the table for one process.
func (e effort) rest(chart string) {
	e.secondCore()
	for _, a := range adapters {
		ours, peer := e.pair(a.ours, a.peer)
		row(a.name+" ÷ "+a.peerName, ours, peer, ratio(ours.ns/peer.ns), "< 1", ours.ns < peer.ns)
	}
	check(os.WriteFile(chart, drawChart(e.paperExperiment()), 0o644))
	e.memory()
}

func row[A, B any](measure string, ours A, peer B, result, target string, met bool) {
	fmt.Printf("| %s | %v | %v | %s | %s | %s |\n", measure, ours, peer, result, target, verdict(target, met))
}

func verdict(target string, met bool) string {
	if target == "" {
		return ""
	}
	return map[bool]string{true: "yes", false: "**no**"}[met]
}

func ratio(r float64) string { return fmt.Sprintf("%.2f×", r) }

type cost struct {
	ns     float64
	allocs int64
}

func (c cost) String() string { return fmt.Sprintf("%.2f µs, %d allocs", c.ns/1000, c.allocs) }

func measure(w workload, workers int) cost {
	r := testing.Benchmark(func(b *testing.B) { w.run(b, workers) })
	return cost{float64(r.T) / float64(r.N), r.AllocsPerOp()}
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// pair takes turns, so that a drift in the machine's speed hits both alike, and
// returns the median of each. Both run with the same heap.
func (e effort) pair(setUpOurs, setUpPeer func() workload) (ours, peer cost) {
	a, b := setUpOurs(), setUpPeer()
	defer a.close()
	defer b.close()
	var oursNS, peerNS []float64
	for range e.rounds {
		ours, peer = measure(a, 0), measure(b, 0)
		oursNS, peerNS = append(oursNS, ours.ns), append(peerNS, peer.ns)
	}
	ours.ns, peer.ns = median(oursNS), median(peerNS)
	return ours, peer
}

func (e effort) verification() {
	for _, m := range []struct {
		name       string
		ours, peer func() workload
		most       float64
		allocs     int64
	}{
		{"verify, token remembered", workloads["otjwt"], workloads["bearer"], 0.25, 8},
		{"verify, 100,000 sessions in random order", workloads["many"], workloads["bearer"], 0.45, 0},
		{"verify, a token's first request", workloads["first"], workloads["bearer"], 1.5, 0},
		{"verify, totp", workloads["totp"], workloads["bearer"], 0.6, 0},
		{"verify, hotp", workloads["hotp"], workloads["bearer"], 0.6, 0},
		{"client signing (all of RoundTrip)", signing, workloads["bearer"], 0.35, 0},
	} {
		ours, peer := e.pair(m.ours, m.peer)
		target, met := fmt.Sprint("≤ ", m.most), ours.ns/peer.ns <= m.most
		if m.allocs > 0 {
			target, met = fmt.Sprintf("%s, ≤ %d allocs", target, m.allocs), met && ours.allocs <= m.allocs
		}
		row(m.name, ours, peer, ratio(ours.ns/peer.ns), target, met)
	}
	stored, plain := e.pair(workloads["stored"], workloads["bearer"])
	row("a first request that reads the memory store", stored, plain, ratio(stored.ns/plain.ns), "", false)
	proof, plain := e.pair(workloads["es256"], workloads["bearer"])
	row("for comparison: bearer and an ES256 proof", fmt.Sprint("(", proof, ")"), plain, ratio(proof.ns/plain.ns), "", false)
}

// secondCore compares GOMAXPROCS 1 with 2.
func (e effort) secondCore() {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	gain := func(w workload) float64 {
		runtime.GOMAXPROCS(1)
		one := measure(w, 1)
		runtime.GOMAXPROCS(2)
		return one.ns / measure(w, 2).ns
	}
	medianGain := func(setUp func() workload) float64 {
		w := setUp()
		defer w.close()
		var gains []float64
		for range e.rounds {
			gains = append(gains, gain(w))
		}
		return median(gains)
	}
	bare := medianGain(bareHMAC)
	for _, m := range []struct{ name, workload string }{{"one session", "otjwt"}, {"100,000 sessions", "many"}} {
		ours := medianGain(workloads[m.workload])
		row("gain from a second core, "+m.name, ratio(ours), ratio(bare)+" (bare HMAC)", fmt.Sprintf("%.2f", ours/bare), "≥ 0.85", ours/bare >= 0.85)
	}
}

// tokenSize also makes sure that the comparison is fair.
func tokenSize() int {
	auth := newAuth(core.Config{})
	defer auth.Close()
	size := len(must(auth.Issue(ctx, login(0))).Token)
	if bearer := len(bearerToken(0)); bearer != size {
		panic(fmt.Sprint("JWT⁰ has ", size, " bytes, but the bearer token ", bearer))
	}
	return size
}

func micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
