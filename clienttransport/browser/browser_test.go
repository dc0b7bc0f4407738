package browser_test

import (
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/otjwt/otjwt/internal/test/testenv"
)

// These tests start the servers; the assertions are in test/*.test.js.

func TestVectors(t *testing.T) {
	track(t, "../../internal/wire/testdata")
	runNode(t, "vectors")
}

func TestNode(t *testing.T) {
	runNode(t, "node", "OTJWT_FIXTURES="+startFixtures(t))
}

func TestNodeLogins(t *testing.T) {
	runNode(t, "node-logins", "OTJWT_FIXTURES="+startFixtures(t))
}

func TestNodeCallbacks(t *testing.T) {
	runNode(t, "node-callbacks", "OTJWT_FIXTURES="+startFixtures(t))
}

func TestNodeAdvice(t *testing.T) {
	runNode(t, "node-advice", "OTJWT_FIXTURES="+startFixtures(t))
}

func TestNodeAgainstExampleServer(t *testing.T) {
	testenv.Require(t, "node")
	server := buildExample(t, "server")
	for _, mode := range []string{"request", "totp", "hotp"} {
		t.Run(mode, func(t *testing.T) {
			addr := testenv.FreeAddr(t)
			cmd := exec.Command(server, "-addr", addr, "-mode", mode)
			cmd.Env = append(os.Environ(), "OTJWT_SECRETS=")
			testenv.Start(t, cmd).WaitForOutput("listening")
			runNode(t, "example-server", "OTJWT_URL=http://"+addr, "OTJWT_MODE="+mode)
		})
	}
}

func TestPackage(t *testing.T) {
	testenv.Require(t, "npm")
	requireModules(t)
	track(t, "types")
	track(t, "package.json")
	runNode(t, "package", "OTJWT_FIXTURES="+startFixtures(t))
}

func TestChromium(t *testing.T) {
	runNode(t, "chromium", requireChromium(t), "OTJWT_FIXTURES="+startFixtures(t))
}

func TestChromiumLogins(t *testing.T) {
	runNode(t, "chromium-logins", requireChromium(t), "OTJWT_FIXTURES="+startFixtures(t))
}

func TestChromiumLeaving(t *testing.T) {
	track(t, "../../docs/browser.md")
	runNode(t, "chromium-leaving", requireChromium(t), "OTJWT_FIXTURES="+startFixtures(t))
}

// With OTJWT_SCREENSHOT set to an absolute path, this also saves the manual's picture.
func TestExamplePage(t *testing.T) {
	chromium, addr := requireChromium(t), testenv.FreeAddr(t)
	_, port, _ := net.SplitHostPort(addr)
	testenv.Start(t, exec.Command(buildExample(t, "browser"), "-port", port, "-token-ttl", "15m")).WaitForOutput("open http")
	runNode(t, "example-page", chromium, "OTJWT_URL=http://"+addr, "OTJWT_SCREENSHOT="+os.Getenv("OTJWT_SCREENSHOT"))
}

func runNode(t *testing.T, name string, env ...string) {
	t.Helper()
	track(t, "test")
	cmd := exec.CommandContext(t.Context(), testenv.Require(t, "node"),
		"--test", "--test-reporter=spec", "--test-timeout=480000", filepath.Join("test", name+".test.js"))
	cmd.Env = append(os.Environ(), env...)
	output, err := cmd.CombinedOutput()
	t.Logf("\n%s", output)
	if err != nil {
		t.Fatalf("test/%s.test.js: %v", name, err)
	}
}

// requireChromium returns the setting that tells the tests where it is.
func requireChromium(t *testing.T) string {
	t.Helper()
	requireModules(t)
	return "OTJWT_CHROMIUM=" + testenv.Require(t, "chromium")
}

func requireModules(t *testing.T) {
	t.Helper()
	testenv.Require(t, "node")
	if _, err := os.Stat("node_modules"); err != nil {
		const advice = "node_modules is missing: run `npm ci` in clienttransport/browser"
		if os.Getenv("CI") == "true" {
			t.Fatal(advice)
		}
		t.Skip(advice)
	}
}

func buildExample(t *testing.T, name string) string {
	t.Helper()
	source, binary := "../../examples/"+name, filepath.Join(t.TempDir(), name)
	if runtime.GOOS == "windows" {
		binary += ".exe"
	}
	track(t, source)
	if output, err := exec.CommandContext(t.Context(), "go", "build", "-o", binary, source).CombinedOutput(); err != nil {
		t.Fatalf("building %s: %v\n%s", source, err, output)
	}
	return binary
}

// track shows Go's test cache the files that only a child process reads.
func track(t *testing.T, root string) {
	t.Helper()
	err := filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if err == nil {
			_, err = os.Stat(path)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}
