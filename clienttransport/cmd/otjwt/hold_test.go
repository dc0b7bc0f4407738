package main

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
)

// startSlow returns once the command is in the middle of reading its body. The
// function that it returns ends the body.
func (d *device) startSlow(args ...string) (finish func() result) {
	d.t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := d.command(append(args, "--data-binary", "@-")...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	stdin, err := cmd.StdinPipe()
	must(d.t, err)
	must(d.t, cmd.Start())
	_, err = io.WriteString(stdin, strings.Repeat("a", 2<<20)) // more than a pipe holds
	must(d.t, err)
	return func() result {
		must(d.t, stdin.Close())
		if err := cmd.Wait(); !errors.As(err, new(*exec.ExitError)) {
			must(d.t, err)
		}
		return result{stdout.String()[:min(stdout.Len(), 100)], stderr.String(), cmd.ProcessState.ExitCode()}
	}
}

func (d *device) changeUser() {
	d.t.Helper()
	d.run(0, "", "logout", "--forget-key", d.origin)
	d.run(0, password, "register", d.origin, "--username", "next")
}

func needsLogin(t *testing.T, r result) {
	t.Helper()
	if r.code != exitLoginNeeded || r.stdout != "" {
		t.Errorf("want exit code %d and no output, got %+v", exitLoginNeeded, r)
	}
}

func TestSlowBodyDoesNotGoOutUnderTheNextLogin(t *testing.T) {
	for name, change := range map[string]func(*device){
		"another user": (*device).changeUser,
		"the same user": func(d *device) {
			d.run(0, "", "logout", d.origin)
			d.run(0, password, "login", d.origin)
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := registered(t, startAPI(t, core.Config{}).URL)
			request, sign := d.startSlow("request", d.origin+"/api/me"), d.startSlow("sign", d.origin+"/api/me")
			change(d)
			needsLogin(t, request())
			needsLogin(t, sign())
			d.me(0)
		})
	}
}

func TestSlowBodyBegunWithoutLoginGetsNone(t *testing.T) {
	d := newDevice(t, startAPI(t, core.Config{}).URL)
	finish := d.startSlow("request", d.origin+"/api/me")
	d.run(0, password, "register", d.origin, "--username", "demo")
	needsLogin(t, finish())
}

func TestSlowBodyOutlastsRenewalAndRepeatedLogin(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	finish := d.startSlow("sign", a.URL+"/api/me")
	a.advance(time.Hour)
	d.me(0)
	d.run(0, password, "login", a.URL)
	allSucceed(t, []result{finish()})
}

func TestRefusedRequestIsNotRetriedUnderTheNextLogin(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	var once sync.Once
	a.mux.HandleFunc("/overtaken", func(w http.ResponseWriter, r *http.Request) {
		once.Do(func() {
			allSucceed(t, []result{execute(d.command("logout", a.URL), ""), execute(d.command("login", a.URL), password)})
		})
		a.protected().ServeHTTP(w, r)
	})
	needsLogin(t, execute(d.command("request", a.URL+"/overtaken"), ""))
}

func TestSlowBodyStaysWithLoginSavedWithoutIDs(t *testing.T) {
	d := registered(t, startAPI(t, core.Config{}).URL)
	for _, name := range []string{tokenFile, settingsFile} {
		text := regexp.MustCompile(`,\s*"(login|enrollment)_id": "\w+"`).ReplaceAllString(readFile(t, d.path(name)), "")
		lacks(t, strings.ReplaceAll(text, "key_id", ""), `_id"`)
		must(t, os.WriteFile(d.path(name), []byte(text), 0o600))
	}
	d.me(0)
	finish := d.startSlow("request", d.origin+"/api/me")
	d.run(0, "", "logout", d.origin)
	d.run(0, password, "login", d.origin)
	needsLogin(t, finish())
}
