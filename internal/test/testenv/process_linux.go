package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
)

func confine(cmd *exec.Cmd, fatal os.Signal) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Setpgid = true
	cmd.SysProcAttr.Pdeathsig = fatal.(syscall.Signal)
}

func signalGroup(leader *os.Process, signal os.Signal) {
	_ = syscall.Kill(-leader.Pid, signal.(syscall.Signal))
}

// leaveRoot makes cmd run as the named user, who gets cmd.Dir, if the test
// runs as root.
func leaveRoot(t testing.TB, cmd *exec.Cmd, name string) {
	t.Helper()
	if os.Geteuid() != 0 {
		return
	}
	account, err := user.Lookup(name)
	must(t, err)
	var id syscall.Credential
	_, err = fmt.Sscan(account.Uid+" "+account.Gid, &id.Uid, &id.Gid)
	must(t, err)
	must(t, os.Chown(cmd.Dir, int(id.Uid), int(id.Gid)))
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &id}
}

// suspend stops a process and its children.
func suspend(t testing.TB, pid int) (resume func()) {
	t.Helper()
	// The parent goes first, so that it starts no more children.
	resumeParent := hold(t, []string{strconv.Itoa(pid)})
	var children []string
	all, _ := filepath.Glob("/proc/[0-9]*")
	for _, dir := range all {
		if _, parent := status(filepath.Base(dir)); parent == strconv.Itoa(pid) {
			children = append(children, filepath.Base(dir))
		}
	}
	resumeChildren := hold(t, children)
	return func() {
		resumeChildren()
		resumeParent()
	}
}

// hold leaves the signals to a shell that sends SIGCONT when its input closes.
// That also happens if the test binary dies, so nothing stays stopped for ever.
func hold(t testing.TB, pids []string) (release func()) {
	t.Helper()
	const script = `kill -STOP "$@"; read line; kill -CONT "$@"`
	shell := exec.Command("/bin/sh", append([]string{"-c", script, "sh"}, pids...)...)
	shell.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // out of reach of Ctrl-C
	input, err := shell.StdinPipe()
	must(t, err)
	must(t, shell.Start())
	for _, pid := range pids {
		Eventually(t, "process "+pid+" stops", func() bool {
			state, _ := status(pid)
			return state == "T" || state == "Z" || state == ""
		})
	}
	return func() {
		_ = input.Close()
		_ = shell.Wait()
	}
}

// status returns empty strings for a process that is gone.
func status(pid string) (state, parent string) {
	stat, _ := os.ReadFile("/proc/" + pid + "/stat")
	line := string(stat)
	if fields := strings.Fields(line[strings.LastIndexByte(line, ')')+1:]); len(fields) >= 2 {
		return fields[0], fields[1]
	}
	return "", ""
}
