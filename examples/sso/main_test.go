package main

import (
	"io"
	"net/url"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/otjwt/otjwt/internal/test/testenv"
)

func buildCommand(t *testing.T) string {
	t.Helper()
	requireProvider(t)
	binary := filepath.Join(t.TempDir(), "sso")
	if output, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return binary
}

func startCommand(t *testing.T, binary, typed string, flags ...string) *testenv.Process {
	t.Helper()
	cmd := exec.Command(binary, append(flags, "-port", "0")...)
	keyboard, err := cmd.StdinPipe()
	must(t, err)
	example := testenv.Start(t, cmd)
	_, err = io.WriteString(keyboard, typed)
	must(t, err)
	return example
}

// The local provider signs access tokens with ES256, and a machine's sub is its id.
func TestTheCommandTakesOAuthSettings(t *testing.T) {
	binary := buildCommand(t)
	startCommand(t, binary, "oauth\n", "-oauth-algorithms", "RS256").WaitForOutput("unexpected signature algorithm")
	startCommand(t, binary, "oauth\n", "-oauth-algorithms", "RS256, ES256", "-oauth-machine-subject", "{client_id}@clients").WaitForOutput(`you are "oidc:`)
}

func TestTheCommandRunsBothTerminalFlows(t *testing.T) {
	example := startCommand(t, buildCommand(t), "oauth\nciba\n")
	example.WaitForOutput(`#demo-machine", with the scopes ["orders:read"].` + "\nRenewed.")
	example.WaitForOutput("answer the prompt")

	prompt := regexp.MustCompile(`Open (\S+) and answer the prompt that shows "(\w+)"`).FindStringSubmatch(example.Output())
	if prompt == nil {
		t.Fatal("the example named no prompt")
	}
	phone := new(rig).visitor(t)
	page, _ := phone.send(prompt[1], nil)
	if code := inputs(t, page).Get("code"); code != prompt[2] {
		t.Errorf("the phone shows %q and the terminal %q", code, prompt[2])
	}
	phone.send(prompt[1], url.Values{"code": {prompt[2]}, "answer": {"approve"}})
	example.WaitForOutput(`#demo-user", with the scopes [].` + "\nRenewed.")
	if code := example.Stop(); code != 0 {
		t.Errorf("Ctrl-C gave the exit code %d", code)
	}
}
