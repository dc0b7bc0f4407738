package testenv

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"
)

// clockTick is the unit of /proc/*/stat, on every architecture that Go supports.
const clockTick = 10 * time.Millisecond

// OwnCPU returns the user and system time that this process has used.
func OwnCPU(t testing.TB) time.Duration {
	t.Helper()
	var usage syscall.Rusage
	must(t, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// CPU returns the user and system time that the program and its children have
// used, also the children that have ended.
func (p *Process) CPU() time.Duration {
	p.t.Helper()
	pid := strconv.Itoa(p.cmd.Process.Pid)
	total := threadsCPU(pid)
	if total == 0 {
		Missing(p.t, "/proc/"+pid+"/schedstat tells no CPU time")
	}
	all, _ := filepath.Glob("/proc/[0-9]*")
	for _, dir := range all {
		if _, parent := status(filepath.Base(dir)); parent == pid {
			total += threadsCPU(filepath.Base(dir))
		}
	}
	stat, err := os.ReadFile("/proc/" + pid + "/stat")
	must(p.t, err)
	fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
	for _, ofEndedChildren := range fields[13:15] { // cutime and cstime in proc(5)
		ticks, err := strconv.Atoi(ofEndedChildren)
		must(p.t, err)
		total += time.Duration(ticks) * clockTick
	}
	return total
}

// threadsCPU counts in nanoseconds, where stat would round to a tick.
func threadsCPU(pid string) (total time.Duration) {
	threads, _ := filepath.Glob("/proc/" + pid + "/task/*/schedstat")
	for _, path := range threads {
		var running time.Duration
		stat, _ := os.ReadFile(path) // a child may have ended since
		_, _ = fmt.Sscan(string(stat), &running)
		total += running
	}
	return total
}
