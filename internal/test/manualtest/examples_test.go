package manualtest

import (
	"debug/buildinfo"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

const (
	module = "github.com/otjwt/otjwt"
	root   = "../../.."
)

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(root, path))
	rig.OK(t, err)
	return strings.ReplaceAll(string(data), "\r\n", "\n")
}

func run(t *testing.T, dir string, command ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), command[0], command[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOWORK=off", "OTJWT_PASSWORD=correct horse")
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", command, err, output)
	}
	return string(output)
}

// newModule makes an empty module outside the checkout. It borrows our
// requirements, so that it needs no network.
func newModule(t *testing.T) (dir string) {
	t.Helper()
	dir = t.TempDir()
	checkout, err := filepath.Abs(root)
	rig.OK(t, err)
	write(t, dir, "go.mod", read(t, "go.mod"))
	write(t, dir, "go.sum", read(t, "go.sum"))
	run(t, dir, "go", "mod", "edit", "-module=example.com/app", "-require="+module+"@v0.0.0", "-replace="+module+"="+checkout)
	return dir
}

func write(t *testing.T, dir, name, text string) {
	t.Helper()
	path := filepath.Join(dir, name)
	rig.OK(t, os.MkdirAll(filepath.Dir(path), 0o700))
	rig.OK(t, os.WriteFile(path, []byte(text), 0o600))
}

// serve starts a server in dir, and waits until it listens at addr.
func serve(t *testing.T, dir, addr, binary string, args ...string) *testenv.Process {
	t.Helper()
	cmd := exec.Command(binary, args...)
	cmd.Dir = dir
	process := testenv.Start(t, cmd)
	testenv.Eventually(t, "the server listens", func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
	return process
}

// build makes main.go the only file of a new module.
func build(t *testing.T, source string) (binary string) {
	t.Helper()
	dir := newModule(t)
	write(t, dir, "main.go", source)
	run(t, dir, "go", "build", "-o", "app.exe")
	return filepath.Join(dir, "app.exe")
}

func linkedModules(t *testing.T, binary string) (paths []string) {
	info, err := buildinfo.ReadFile(binary)
	rig.OK(t, err)
	for _, dep := range info.Deps {
		paths = append(paths, dep.Path)
	}
	rig.Contains(t, paths, module)
	return paths
}

func TestSmallExamplesWorkInANewModule(t *testing.T) {
	rig.Slow(t)
	t.Setenv("OTJWT_SECRETS", core.GenerateSecret())
	heavy := []string{"gin-gonic", "gofiber", "fasthttp", "redis", "pgx", "sqlite"}
	client := build(t, read(t, "examples/client/main.go"))
	rig.Lacks(t, linkedModules(t, client), append(heavy, "golang-jwt", "go-cache")...)
	for _, name := range []string{"nethttp", "gin", "fiber"} {
		server := build(t, read(t, "examples/"+name+"/main.go"))
		if name == "nethttp" {
			rig.Lacks(t, linkedModules(t, server), heavy...)
		}
		addr, dir := testenv.FreeAddr(t), t.TempDir()
		serve(t, dir, addr, server, "-addr", addr)
		first := run(t, dir, client, "-url", "http://"+addr)
		rig.Contains(t, first, `200 OK {"subject":"`)
		rig.Equal(t, run(t, dir, client, "-url", "http://"+addr), first) // with the saved key
	}
}

func TestDemo(t *testing.T) {
	rig.Slow(t)
	output := run(t, root, "go", "run", "./examples/demo")
	rig.Contains(t, output, "net/http\n", "Gin\n", "Fiber\n")
	rig.Equal(t, strings.Count(output, "refused: 401"), 3*5)
}

func TestImportsPointOneWay(t *testing.T) {
	rig.Lacks(t, run(t, root, "go", "list", "-deps", "./clienttransport/..."), module+"/core\n", module+"/core/internal")
	rig.Lacks(t, run(t, root, "go", "list", "-deps", "./core", "./core/sqlstore"), module+"/clienttransport", "gin-gonic", "gofiber", "pgx", "modernc")
	rig.Lacks(t, run(t, root, "go", "list", "-f", "{{.Imports}}", "./examples/..."), module+"/internal")
	rig.Lacks(t, read(t, "go.mod"), "replace")
	rig.Lacks(t, run(t, root, "go", "list", "-deps", "./core/internal/...", "./internal/wire"), module+"/core\n", module+"/internal/bridge")
	rig.Lacks(t, run(t, root, "go", "list", "-f", "{{.Imports}}", "./core/protocol"), module)
	rig.Lacks(t, run(t, root, "go", "list", "-deps", "./core"), module+"/internal/bridge", module+"/core/sqlstore", module+"/core/redisledger")
	rig.Lacks(t, run(t, root, "go", "list", "-deps", "./core/...", "./clienttransport/...", "./nethttp", "./ginotp", "./fiberotp"), module+"/internal/test")
	rig.Lacks(t, run(t, root, "go", "list", "-deps", "./internal/fastbridge", "./internal/test/adaptertest", "./internal/test/wiring"), "gofiber", "gin-gonic")
	rig.Lacks(t, run(t, root+"/fiberotp/fiberv3", "go", "list", "-deps", "."), "fiber/v2", module+"/fiberotp\n", module+"/internal/test")
	rig.Lacks(t, read(t, "go.mod"), "fiber/v3", "labstack", "go-chi")
}
