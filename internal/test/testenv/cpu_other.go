//go:build !linux

package testenv

import (
	"testing"
	"time"
)

// OwnCPU skips the test: it needs Linux.
func OwnCPU(t testing.TB) time.Duration {
	t.Helper()
	t.Skip("measuring CPU time needs Linux")
	return 0
}

// CPU skips the test: it needs Linux.
func (p *Process) CPU() time.Duration { return OwnCPU(p.t) }
