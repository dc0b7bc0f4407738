// Package production holds tests only. They run examples/server as real
// processes, on real databases and under load, and then break things.
package production

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

const moduleRoot = "../.."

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

var serverBinary = sync.OnceValues(func() (string, error) {
	// go test reuses a result until a file or directory that the test has
	// opened changes, and it does not see what the compiler opens.
	for _, dir := range []string{"examples/server", "core", "nethttp", "ginotp", "fiberotp", "internal/bridge"} {
		if err := filepath.WalkDir(filepath.Join(moduleRoot, dir), func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			return "", err
		}
	}
	path := filepath.Join(buildDir, "server.exe")
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-o", path, moduleRoot+"/examples/server").CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w\n%s", err, output)
	}
	return path, nil
})

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
