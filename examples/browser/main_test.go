package main

import (
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

const clientDir = "../../clienttransport/browser"

// The assertions are with the client's tests. Their server runs here, where its clock can be moved.
// With OTJWT_SCREENSHOTS set to the absolute path of a folder, this also saves pictures there.
func TestDevicesAndAskingAgain(t *testing.T) {
	node, chromium := testenv.Require(t, "node"), testenv.Require(t, "chromium")
	if _, err := os.Stat(filepath.Join(clientDir, "node_modules")); err != nil && os.Getenv("CI") != "true" {
		t.Skip("run `npm ci` in clienttransport/browser")
	}
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	defer server.Close()

	var hours atomic.Int64
	cfg := config(24*time.Hour, server.URL)
	cfg.Now = func() time.Time { return time.Now().Add(time.Duration(hours.Load()) * time.Hour) }
	cfg.Limits.Timeout = time.Minute
	handler, err := routes(otjwttest.NewAuth(t, cfg), 30*time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	mux.Handle("/", handler)
	mux.HandleFunc("POST /an-hour-later", func(http.ResponseWriter, *http.Request) { hours.Add(1) })

	cmd := exec.CommandContext(t.Context(), node, "--test", "--test-reporter=spec", "--test-timeout=480000", "test/example-devices.test.js")
	cmd.Dir, cmd.Env = clientDir, append(os.Environ(), "OTJWT_URL="+server.URL, "OTJWT_CHROMIUM="+chromium)
	cmd.Stdout, cmd.Stderr = t.Output(), t.Output()
	if err := cmd.Run(); err != nil {
		t.Fatal(err)
	}
}

func TestFreshLoginCannotBeTurnedOff(t *testing.T) {
	if err := run("no port", time.Minute, 0); err == nil || err.Error() != "-fresh-login must be more than 0" {
		t.Errorf("got %v", err)
	}
}
