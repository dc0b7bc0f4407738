package testenv

import (
	"os/exec"
	"testing"
	"time"
)

// The kernel ends the child after a second of CPU, however long that takes.
func TestCPUCountsChildrenRunningAndEnded(t *testing.T) {
	shell := Require(t, "sh")
	busy := Start(t, exec.Command(shell, "-c", "(while :; do :; done) & wait"))
	Eventually(t, "a running child is counted", func() bool { return busy.CPU() > 100*time.Millisecond })
	busy.Kill()

	ended := Start(t, exec.Command(shell, "-c", "(ulimit -c 0; ulimit -t 1; while :; do :; done); echo over; exec sleep 600"))
	ended.WaitForOutput("over")
	if used := ended.CPU(); used < time.Second/2 || used > 2*time.Second {
		t.Fatalf("a child that used a second counts as %v", used)
	}
}
