package production

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// With these in its environment, the test binary is a client and runs no test.
const (
	envKeyFile = "OTJWT_TEST_KEY_FILE"
	envServer  = "OTJWT_TEST_SERVER"
	envSubject = "OTJWT_TEST_SUBJECT"
	envPauseAt = "OTJWT_TEST_PAUSE_AT"
)

// step is a point in a change of key at which a client process can pause.
type step string

const (
	noPause      step = ""
	oldKeyRead   step = "old key read"
	changeAsked  step = "change asked for"
	newKeyMade   step = "new key derived"
	newKeySaved  step = "new key saved"
	newKeyProved step = "new key accepted"
)

var steps = []step{oldKeyRead, changeAsked, newKeyMade, newKeySaved, newKeyProved}

// runClientProcess makes a round of requests for each line of its input.
func runClientProcess() error {
	input := bufio.NewScanner(os.Stdin)
	pauseAt := step(os.Getenv(envPauseAt))
	reach := func(s step) {
		if s == pauseAt {
			pauseAt = noPause
			fmt.Println("paused")
			input.Scan()
		}
	}
	network := &tap{next: roundTripFunc(func(req *http.Request) (*http.Response, error) {
		resp, err := sendTo(os.Getenv(envServer), req)
		if err == nil && req.URL.Path == "/auth/login" {
			switch resp.StatusCode {
			case http.StatusConflict:
				reach(changeAsked)
			case http.StatusOK:
				reach(newKeyProved)
			}
		}
		return resp, err
	})}
	transport, err := clienttransport.New(clienttransport.Config{
		BaseURL: publicOrigin, Password: password, Base: network, Timeout: longestLoad,
		KeyStore: pausingKeys{clienttransport.KeyFile(os.Getenv(envKeyFile)), reach},
	})
	if err != nil {
		return err
	}
	fmt.Println("ready")
	for round := 1; input.Scan(); round++ {
		for range progressRequests {
			if got := whoAmI(context.Background(), transport, meURL, os.Getenv(envSubject)); got != accepted {
				return errors.New(string(got))
			}
		}
		fmt.Printf("%d logins by round %d\n", network.logins(), round)
	}
	return io.EOF
}

type pausingKeys struct {
	file  clienttransport.KeyStore
	reach func(step)
}

func (p pausingKeys) Load(ctx context.Context) (clienttransport.Key, error) {
	defer p.reach(oldKeyRead)
	return p.file.Load(ctx)
}

func (p pausingKeys) Save(ctx context.Context, key clienttransport.Key) error {
	p.reach(newKeyMade)
	defer p.reach(newKeySaved)
	return p.file.Save(ctx, key)
}

// clientProcess is the test's end of runClientProcess.
type clientProcess struct {
	*testenv.Process
	t      *testing.T
	input  io.Writer
	rounds int
}

func (d device) startProcess(t *testing.T, s *server, pauseAt step) *clientProcess {
	t.Helper()
	self, err := os.Executable()
	must(t, err)
	cmd := exec.Command(self)
	cmd.Env = []string{envKeyFile + "=" + d.keyFile, envServer + "=" + s.addr, envSubject + "=" + d.Subject, envPauseAt + "=" + string(pauseAt)}
	input, err := cmd.StdinPipe()
	must(t, err)
	p := &clientProcess{Process: testenv.Start(t, cmd), t: t, input: input}
	p.WaitForOutput("ready")
	return p
}

// proceed begins a round, or ends a pause.
func (p *clientProcess) proceed() {
	p.t.Helper()
	_, err := io.WriteString(p.input, "\n")
	must(p.t, err)
}

func (p *clientProcess) runToPause() {
	p.t.Helper()
	p.proceed()
	p.WaitForOutput("paused")
}

// expectRound waits until all requests of the round have been accepted.
func (p *clientProcess) expectRound(logins int) {
	p.t.Helper()
	p.rounds++
	report := fmt.Sprintf(" logins by round %d\n", p.rounds)
	p.WaitForOutput(report)
	if output := p.Output(); !strings.Contains(output, fmt.Sprint("\n", logins, report)) || strings.Contains(output, "DATA RACE") {
		p.t.Fatalf("want %d logins; the client wrote:\n%s", logins, output)
	}
}

func (p *clientProcess) runRound(logins int) {
	p.t.Helper()
	p.proceed()
	p.expectRound(logins)
}
