package rig

import (
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"time"
)

const aloneVariable = "OTJWT_TEST_ALONE"

// RanAlone runs a top-level test in a process of its own, and takes over its failure.
// In that process it only returns false, and the test goes on.
//
// It is for tests that measure the heap. Pending timers hold on to what earlier
// tests have made, and when that is freed half-way, it hides as much growth.
func RanAlone(t *testing.T) bool {
	t.Helper()
	if os.Getenv(aloneVariable) != "" {
		return false
	}
	self, err := os.Executable()
	OK(t, err)
	cmd := exec.CommandContext(t.Context(), self, "-test.v", "-test.run=^"+t.Name()+"$")
	if deadline, ok := t.Deadline(); ok {
		// It times out first, so that its stacks are the ones shown.
		cmd.Args = append(cmd.Args, "-test.timeout="+(time.Until(deadline)*9/10).String())
	}
	cmd.Env = append(os.Environ(), aloneVariable+"=1")
	output, err := cmd.CombinedOutput()
	if err != nil || !strings.Contains(string(output), "--- PASS: "+t.Name()+" ") {
		t.Fatalf("did not pass in a process of its own (%v):\n%s", err, output)
	}
	return true
}

// LiveHeap returns the bytes that are still reachable. A test begins with RanAlone to use it.
func LiveHeap() int64 {
	runtime.GC()
	runtime.GC() // the first leaves what sync.Pools held
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}
