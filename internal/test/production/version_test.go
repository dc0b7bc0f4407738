package production

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/otjwt/otjwt/internal/test/testenv"
)

// The programs that tests build, by their directories in the module.
const (
	serverProgram  = "examples/server"
	commandProgram = "clienttransport/cmd/otjwt"
	clientProgram  = "internal/test/production/testdata/client"
)

// version is a source tree of this module. Each of its programs is built once.
type version struct {
	name   string
	source func() (dir string, err error)
	builds sync.Map // program → func() (string, error)
}

var (
	today    = &version{name: "today", source: sync.OnceValues(workingTree)}
	released = &version{name: "released", source: sync.OnceValues(releasedTree)}
)

func (v *version) binary(t *testing.T, program string) string {
	t.Helper()
	build, _ := v.builds.LoadOrStore(program, sync.OnceValues(func() (string, error) {
		dir, err := v.source()
		if err != nil {
			return "", err
		}
		binary := filepath.Join(buildDir, v.name+"-"+path.Base(program)+".exe")
		return binary, runIn(dir, "go", "build", "-buildvcs=false", "-o", binary, "./"+program)
	}))
	binary, err := build.(func() (string, error))()
	must(t, err)
	return binary
}

func workingTree() (string, error) {
	// go test reuses a result until a file or directory that the test has
	// opened changes, and it does not see what the compiler opens.
	for _, dir := range []string{serverProgram, "examples/verifier", "core", "clienttransport", "nethttp", "ginotp", "fiberotp", "internal"} {
		err := filepath.WalkDir(filepath.Join(moduleRoot, dir), func(_ string, entry fs.DirEntry, err error) error {
			if err == nil && entry.IsDir() && entry.Name() == "node_modules" {
				return fs.SkipDir
			}
			return err
		})
		if err != nil {
			return "", err
		}
	}
	return moduleRoot, nil
}

func releasedCommit() (string, error) {
	text, err := os.ReadFile(filepath.Join(moduleRoot, ".ci/released"))
	return strings.TrimSpace(string(text)), err
}

// releasedTree unpacks the released commit, and adds today's clientProgram.
func releasedTree() (string, error) {
	commit, err := releasedCommit()
	if err != nil {
		return "", err
	}
	dir, archive := filepath.Join(buildDir, "released"), filepath.Join(buildDir, "released.tar")
	if err := os.CopyFS(filepath.Join(dir, clientProgram), os.DirFS(filepath.Join(moduleRoot, clientProgram))); err != nil {
		return "", err
	}
	if err := runIn(moduleRoot, "git", "archive", "-o", archive, commit, "--", ".", ":!"+clientProgram); err != nil {
		return "", err
	}
	return dir, runIn(dir, "tar", "-xf", archive)
}

// requireReleased comes first in a test that uses the released version.
func requireReleased(t *testing.T) {
	t.Helper()
	testenv.Require(t, "git")
	testenv.Require(t, "tar")
	commit, err := releasedCommit()
	must(t, err)
	if runIn(moduleRoot, "git", "cat-file", "-e", commit+"^{commit}") != nil {
		testenv.Missing(t, "the released commit "+commit+" is not in the git history (git fetch --unshallow gets it)")
	}
}

func runIn(dir, program string, args ...string) error {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", cmd, err, output)
	}
	return nil
}
