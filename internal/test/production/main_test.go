// Package production holds tests only. They run examples/server as real
// processes, on real databases and under load, and then break things. They
// also run it, the Go client and the command beside their released versions.
package production

import (
	"fmt"
	"os"
	"testing"
)

const moduleRoot = "../../.."

var buildDir string

func TestMain(m *testing.M) {
	if os.Getenv(envKeyFile) != "" {
		fmt.Println("client failed:", runClientProcess())
		os.Exit(1)
	}
	var err error
	if buildDir, err = os.MkdirTemp("", "otjwt-production-"); err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(buildDir) }()
	m.Run()
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
