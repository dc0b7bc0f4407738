package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"testing"
)

// host stands in for a test, so that package testenv starts servers for this
// program. It has the methods that testenv calls.
type host struct {
	testing.TB
	cleanups []func()
}

// close stops the servers and removes their files.
func (h *host) close() {
	for _, cleanup := range slices.Backward(h.cleanups) {
		cleanup()
	}
}

func (h *host) TempDir() string {
	dir := must(os.MkdirTemp("", "otjwt-bench-"))
	h.Cleanup(func() { check(os.RemoveAll(dir)) })
	return dir
}

func (h *host) Cleanup(f func())                 { h.cleanups = append(h.cleanups, f) }
func (*host) Context() context.Context           { return ctx }
func (*host) Helper()                            {}
func (*host) Failed() bool                       { return false }
func (*host) Fatal(args ...any)                  { panic(fmt.Sprint(args...)) }
func (*host) Fatalf(format string, args ...any)  { panic(fmt.Sprintf(format, args...)) }
func (h *host) Skip(args ...any)                 { h.Fatal(args...) }
func (h *host) Skipf(format string, args ...any) { h.Fatalf(format, args...) }
