package production

import (
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// outcome is how a request ended: one of these, or the text of a surprise.
type outcome string

const (
	accepted outcome = "accepted"
	noAnswer outcome = "no answer"

	badCredentials = outcome(core.CodeInvalidCredentials)
	missingToken   = outcome(core.CodeMissingToken)
	invalidToken   = outcome(core.CodeInvalidToken)
	sessionEnded   = outcome(core.CodeSessionEnded)
	expired        = outcome(core.CodeTokenExpired)
	replayed       = outcome(core.CodeTokenReplayed)
	unavailable    = outcome(core.CodeUnavailable)
)

func outcomeOfError(err error) outcome {
	if err == nil {
		return accepted
	}
	if refusal, ok := errors.AsType[*clienttransport.Error](err); ok && refusal.Code != "" {
		return outcome(refusal.Code)
	}
	// net/http does not export its error for an idle connection that was closed.
	if _, ok := errors.AsType[*net.OpError](err); ok || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		strings.Contains(err.Error(), "server closed idle connection") {
		return noAnswer
	}
	return outcome(err.Error())
}

// answer sends a request and reads all of the response.
func answer(to http.RoundTripper, req *http.Request) (outcome, []byte) {
	resp, err := to.RoundTrip(req)
	if err != nil {
		return outcomeOfError(err), nil
	}
	defer func() { _ = resp.Body.Close() }()
	refusal := clienttransport.Refusal(resp)
	body, err := io.ReadAll(resp.Body)
	wellFormed503 := resp.StatusCode == http.StatusServiceUnavailable && resp.Header.Get("Retry-After") == "1"
	if refusal == nil && resp.StatusCode/100 != 2 || errors.Is(refusal, clienttransport.ErrUnavailable) && !wellFormed503 {
		return outcome(resp.Status + " " + string(body)), body
	}
	return outcomeOfError(errors.Join(refusal, err)), body
}

// send sends a request as it is: nothing is signed, renewed or tried again.
func send(to http.RoundTripper, req *http.Request) outcome {
	got, _ := answer(to, req)
	return got
}

// sendWhenAvailable waits out the reconnecting that follows an outage.
func sendWhenAvailable(t *testing.T, to http.RoundTripper, req *http.Request) (got outcome) {
	t.Helper()
	testenv.Eventually(t, "the server can check a token", func() bool {
		got = send(to, req)
		return got != unavailable && got != noAnswer
	})
	return got
}

// sendAtOnce sends a copy of req to each target at the same moment.
func sendAtOnce(req *http.Request, targets ...*server) map[outcome]int {
	start, results := make(chan struct{}), make([]outcome, len(targets))
	var senders sync.WaitGroup
	for i, target := range targets {
		senders.Go(func() {
			<-start
			results[i] = send(target, req)
		})
	}
	close(start)
	senders.Wait()
	counts := map[outcome]int{}
	for _, got := range results {
		counts[got]++
	}
	return counts
}

func expect(t *testing.T, what string, got, want outcome) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: %s, want %s", what, got, want)
	}
}
