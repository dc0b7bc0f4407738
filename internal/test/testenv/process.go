package testenv

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"
)

// Process is a program that a test has started.
type Process struct {
	t       testing.TB
	cmd     *exec.Cmd
	logPath string
	fatal   os.Signal // ends the program, and its children, at once
	exited  chan struct{}
	resume  func() // nil unless paused
}

// Start runs cmd, with its process group, until the test ends. On Linux cmd
// also dies with a test binary that crashes or times out. Its output is kept,
// and logged if the test fails.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	return start(t, cmd, os.Kill)
}

func start(t testing.TB, cmd *exec.Cmd, fatal os.Signal) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, fatal: fatal, exited: make(chan struct{}), logPath: filepath.Join(t.TempDir(), "output")}
	log, err := os.Create(p.logPath)
	must(t, err)
	defer func() { _ = log.Close() }()
	cmd.Stdout, cmd.Stderr = log, log
	confine(cmd, fatal)

	started := make(chan error)
	go func() {
		// Linux signals the child when the thread that started it ends.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		defer close(p.exited)
		err := cmd.Start()
		if started <- err; err == nil {
			_ = cmd.Wait()
		}
	}()
	must(t, <-started)
	t.Cleanup(func() {
		p.Kill()
		if t.Failed() {
			output := p.Output()
			t.Logf("%s ended with:\n%s", filepath.Base(cmd.Path), output[max(len(output)-2000, 0):])
		}
	})
	return p
}

// Output returns what the program has written to stdout and stderr so far.
func (p *Process) Output() string {
	p.t.Helper()
	output, err := os.ReadFile(p.logPath)
	must(p.t, err)
	return string(output)
}

// WaitForOutput waits until the program has written text. Unlike an open port,
// that cannot be the doing of some other program.
func (p *Process) WaitForOutput(text string) {
	p.t.Helper()
	Eventually(p.t, p.cmd.Path+" writes "+text, func() bool {
		running := p.running()
		found := strings.Contains(p.Output(), text)
		if !found && !running {
			p.t.Fatalf("%s ended without writing %q", p.cmd.Path, text)
		}
		return found
	})
}

func (p *Process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Stop interrupts the program, waits for it and returns its exit code.
func (p *Process) Stop() int {
	p.t.Helper()
	p.Resume()
	if p.running() && p.cmd.Process.Signal(os.Interrupt) != nil {
		p.Kill() // Windows has no such signal
	}
	p.wait()
	return p.cmd.ProcessState.ExitCode()
}

// Kill ends the program as a crash would, and waits for it.
func (p *Process) Kill() {
	p.t.Helper()
	if p.running() {
		signalGroup(p.cmd.Process, p.fatal)
	}
	p.Resume()
	p.wait()
}

func (p *Process) wait() {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		signalGroup(p.cmd.Process, os.Kill)
		p.t.Fatalf("%s did not end", p.cmd.Path)
	}
}

// Pause makes the program and its children hang: connections stay open and
// get no answer. Outside Linux it skips the test.
func (p *Process) Pause() {
	p.t.Helper()
	if p.resume == nil {
		p.resume = suspend(p.t, p.cmd.Process.Pid)
	}
}

// Resume undoes Pause.
func (p *Process) Resume() {
	if p.resume != nil {
		p.resume()
		p.resume = nil
	}
}
