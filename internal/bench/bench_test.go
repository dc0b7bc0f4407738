package main

import (
	"maps"
	"runtime"
	"slices"
	"testing"
)

// benchmark sets up once, however often the testing package calls back.
func benchmark(b *testing.B, name string, setUp func() workload, parallel bool) {
	var w workload
	b.Run(name, func(b *testing.B) {
		if w.do == nil {
			w = setUp()
		}
		workers := 0
		if parallel {
			workers = runtime.GOMAXPROCS(0)
		}
		w.run(b, workers)
	})
	if w.close != nil {
		w.close()
	}
}

func BenchmarkVerify(b *testing.B) {
	for _, name := range slices.Sorted(maps.Keys(workloads)) {
		benchmark(b, name, workloads[name], false)
	}
}

// Run it with -cpu 1,2.
func BenchmarkParallel(b *testing.B) {
	benchmark(b, "hmac", bareHMAC, true)
	benchmark(b, "one", workloads["otjwt"], true)
	benchmark(b, "many", workloads["many"], true)
}

func BenchmarkSign(b *testing.B) { benchmark(b, "otjwt", signing, false) }

func BenchmarkAdapter(b *testing.B) {
	for _, a := range adapters {
		benchmark(b, a.name+"/otjwt", a.ours, false)
		benchmark(b, a.name+"/peer", a.peer, false)
	}
}
