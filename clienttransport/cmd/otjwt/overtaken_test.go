package main

import (
	"bytes"
	"encoding/pem"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/otjwt/otjwt/core"
)

// startStalled returns once the command, which has not had the lock yet, is
// reading its --cacert. The function that it returns lets it go on.
func (d *device) startStalled(stdin string, args ...string) (finish func() result) {
	d.t.Helper()
	if runtime.GOOS == "windows" {
		d.t.Skip("it needs /dev/fd")
	}
	read, write, err := os.Pipe()
	must(d.t, err)
	var stdout, stderr bytes.Buffer
	cmd := d.command(append(args, "--cacert", "/dev/fd/3")...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = strings.NewReader(stdin), &stdout, &stderr, []*os.File{read}
	must(d.t, errors.Join(cmd.Start(), read.Close()))
	_, err = io.WriteString(write, strings.Repeat("\n", 256<<10)) // more than a pipe holds
	must(d.t, err)
	return func() result {
		tls := httptest.NewTLSServer(nil)
		defer tls.Close()
		must(d.t, errors.Join(pem.Encode(write, &pem.Block{Type: "CERTIFICATE", Bytes: tls.Certificate().Raw}), write.Close()))
		if err := cmd.Wait(); !errors.As(err, new(*exec.ExitError)) {
			must(d.t, err)
		}
		return result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
	}
}

func TestSlowLoginAndLogoutLeaveTheNextUserAlone(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	login, logout := d.startStalled(password, "login", a.URL), d.startStalled("", "logout", "--forget-key", a.URL)
	d.changeUser()
	var logins atomic.Int64
	a.intercept("/auth/login", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		logins.Add(1)
		a.mux.ServeHTTP(w, r)
	}))
	needsLogin(t, login())
	if logins.Load() != 0 {
		t.Error("the password was sent with the next user's key")
	}
	needsLogin(t, logout())
	if !d.has(keyFile) {
		t.Fatal("the next user's key was deleted")
	}
	d.me(0)
}
