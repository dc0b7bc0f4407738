//go:build !linux

package testenv

import (
	"os"
	"os/exec"
	"testing"
)

func confine(*exec.Cmd, os.Signal) {}

func signalGroup(leader *os.Process, signal os.Signal) {
	if leader.Signal(signal) != nil {
		_ = leader.Kill()
	}
}

func leaveRoot(t testing.TB, cmd *exec.Cmd, _ string) {
	t.Helper()
	if os.Geteuid() == 0 {
		t.Skipf("%s does not run as root", cmd.Path)
	}
}

func suspend(t testing.TB, _ int) (resume func()) {
	t.Helper()
	t.Skip("pausing a process needs Linux")
	return nil
}
