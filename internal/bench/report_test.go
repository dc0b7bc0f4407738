package main

import (
	"encoding/xml"
	"maps"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/otjwt/otjwt/internal/test/rig"
)

// These tests count. They time nothing.

// Each workload panics if its request is refused.
func TestOneTimeWorkloadsCheckForReplays(t *testing.T) {
	setUps := map[string]func() workload{"otjwt": workloads["otjwt"], "first": workloads["first"], "stored": workloads["stored"], "hotp": workloads["hotp"]}
	for _, a := range adapters {
		setUps[a.name] = a.ours
		peer := a.peer()
		peer.do(header(peer.next()))
		rig.Equal(t, panics(func() { peer.do(header(peer.next() + "x")) }), true)
	}
	for _, name := range slices.Sorted(maps.Keys(setUps)) {
		w := setUps[name]()
		h := header(w.next())
		rig.Equal(t, []bool{panics(func() { w.do(h) }), panics(func() { w.do(h) })}, []bool{false, true})
		w.close()
	}
}

func panics(f func()) (did bool) {
	defer func() { did = recover() != nil }()
	f()
	return false
}

func TestMemoryTargets(t *testing.T) {
	if rig.RanAlone(t) {
		return
	}
	perRequest, perSession := bytesPerRequest(100_000), bytesPerSession(10_000)
	if perRequest > 1 || perSession > 2048 || perSession < float64(tokenSize()) {
		t.Fatalf("%.2f bytes per request, %.0f per session", perRequest, perSession)
	}
}

// Go leaves a stopped timer, and all that its function reaches, among those that
// are still pending. None may keep the closed Auth from being counted as freed.
func TestSessionsAreCountedBesidePendingTimers(t *testing.T) {
	if rig.RanAlone(t) {
		return
	}
	for range 20 {
		for range 50 {
			defer time.AfterFunc(time.Hour, func() {}).Stop()
		}
		if size := bytesPerSession(200); size < float64(tokenSize()) {
			t.Fatalf("%.0f bytes per session", size)
		}
	}
}

func TestChartHasALineForEachSeries(t *testing.T) {
	var chart struct {
		Lines []struct{} `xml:"g>polyline"`
	}
	rig.OK(t, xml.Unmarshal(drawChart(effort{paperRuns: 2, paperRequests: slicesPerRun}.paperExperiment()), &chart))
	rig.Equal(t, len(chart.Lines), 8)
}

func TestAllocationTarget(t *testing.T) {
	w := workloads["otjwt"]()
	defer w.close()
	var inputs []http.Header
	for range 1001 {
		inputs = append(inputs, header(w.next()))
	}
	// The race detector makes sync.Pool lose some of what it holds.
	if allocs := testing.AllocsPerRun(1000, func() { w.do(inputs[0]); inputs = inputs[1:] }); allocs > 8 {
		t.Fatalf("%v allocations", allocs)
	}
}
