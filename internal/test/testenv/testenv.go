// Package testenv starts real servers for tests: on loopback, in temporary
// directories, and for no longer than the test that asked for them.
//
// Start with [StartRedis], [StartPostgreSQL] or, for any other program,
// [Require] and [Start]. [StartProxy] puts a faulty network in front of one.
// Methods fail the test that started their server, so call them from that
// test's goroutine.
package testenv

import (
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/otjwt/otjwt/internal/test/rig"
)

const (
	loopback = "127.0.0.1"
	// patience is long because it only ever runs out in a test that fails.
	patience = time.Minute
)

// Require returns the path of a program. If it is missing the test is skipped,
// or fails under CI=true, where a skip would go unnoticed.
func Require(t testing.TB, program string) string {
	t.Helper()
	rig.Slow(t)
	// Debian keeps PostgreSQL off the PATH, and nginx off an ordinary user's.
	postgres, _ := filepath.Glob("/usr/lib/postgresql/*/bin/" + program)
	slices.Reverse(postgres)
	for _, name := range slices.Concat([]string{program, "/usr/sbin/" + program}, postgres) {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	Missing(t, program+" is not installed")
	return ""
}

// Missing skips a test for want of something, or fails it under CI=true.
func Missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s, and CI=true forbids skipping", reason)
	}
	t.Skip(reason)
}

var handedOut sync.Map

// FreeAddr returns a loopback host:port on which nothing listens. The port is
// below the range for outgoing connections, so none of those takes it while a
// server restarts.
func FreeAddr(t testing.TB) string {
	t.Helper()
	const lowest, count, tries = 12000, 20000, 100
	for range tries {
		addr := net.JoinHostPort(loopback, strconv.Itoa(lowest+rand.IntN(count)))
		if _, taken := handedOut.LoadOrStore(addr, true); taken {
			continue
		}
		// Holding the UDP port keeps other test processes off the TCP port until it is in use.
		claim, err := net.ListenPacket("udp", addr)
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = claim.Close() })
		if listener, err := net.Listen("tcp", addr); err == nil {
			must(t, listener.Close())
			return addr
		}
	}
	t.Fatal("found no free port")
	return ""
}

// Eventually polls until done reports true, and fails the test after a minute.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func port(addr string) string {
	_, port, _ := net.SplitHostPort(addr)
	return port
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
