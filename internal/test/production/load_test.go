package production

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/otjwt/otjwt/internal/test/testenv"
)

const (
	loadClients      = 3
	workersPerClient = 2
	// A worker stops at the first of these two bounds, which fails its test.
	mostRequests = 20_000
	longestLoad  = 3 * time.Minute
	loadPause    = 15 * time.Millisecond

	progressRequests = 10 // for each client
	mostReplays      = 40 // likewise
)

// load is a few accounts whose clients call /api/me without end.
type load struct {
	t       *testing.T
	clients []*client
	stop    func()

	mu       sync.Mutex
	outcomes map[*client]map[outcome]int
}

// startLoad returns once every client is at work. The clients call
// publicOrigin and moreOrigins in turn.
func startLoad(t *testing.T, via http.RoundTripper, moreOrigins ...string) *load {
	t.Helper()
	l := &load{t: t, outcomes: map[*client]map[outcome]int{}}
	for range loadClients {
		c := register(t, via).logIn(t, via, moreOrigins...)
		l.clients, l.outcomes[c] = append(l.clients, c), map[outcome]int{}
	}
	ctx, cancel := context.WithTimeout(t.Context(), longestLoad)
	var workers sync.WaitGroup
	l.stop = func() {
		cancel()
		workers.Wait()
	}
	t.Cleanup(l.stop)
	for _, c := range slices.Repeat(l.clients, workersPerClient) {
		workers.Go(func() { l.work(ctx, c, append([]string{publicOrigin}, moreOrigins...)) })
	}
	l.awaitProgress()
	return l
}

func (l *load) work(ctx context.Context, c *client, origins []string) {
	for i := 0; i < mostRequests && ctx.Err() == nil; i++ {
		// A request is not cancelled with the load, so each has a real outcome.
		got := whoAmI(l.t.Context(), c, origins[i%len(origins)]+"/api/me", c.Subject)
		l.mu.Lock()
		l.outcomes[c][got]++
		l.mu.Unlock()
		time.Sleep(loadPause)
	}
}

func (l *load) outcomesOf(c *client) map[outcome]int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.outcomes[c])
}

// awaitProgress waits until every client has had further requests accepted.
func (l *load) awaitProgress() {
	l.t.Helper()
	goals := map[*client]int{}
	for _, c := range l.clients {
		goals[c] = l.outcomesOf(c)[accepted] + progressRequests
	}
	for c, goal := range goals {
		testenv.Eventually(l.t, "every client gets on", func() bool { return l.outcomesOf(c)[accepted] >= goal })
	}
}

// spend returns requests that were sent and accepted after it was called.
func (l *load) spend() (spent []*http.Request) {
	l.t.Helper()
	since := time.Now()
	l.awaitProgress()
	for _, c := range l.clients {
		fresh := slices.DeleteFunc(c.wire.answered("/api/me", http.StatusOK), func(e exchange) bool { return e.began.Before(since) })
		if len(fresh) == 0 {
			l.t.Fatal("a client has spent no token")
		}
		for _, e := range fresh[:min(len(fresh), mostReplays)] {
			spent = append(spent, e.request)
		}
	}
	return spent
}

// expectRefused replays spent requests. The ledger is asked before the clock,
// so even clock_skew would mean that it had let one pass.
func expectRefused(t *testing.T, to http.RoundTripper, spent []*http.Request, want ...outcome) {
	t.Helper()
	for _, req := range spent {
		if got := sendWhenAvailable(t, to, req); !slices.Contains(want, got) {
			t.Fatalf("a spent token, sent again: %s, want one of %q", got, want)
		}
	}
}

// finish checks that the clients are still at work on their first login, and
// that their callers have met no failure but the tolerated ones.
func (l *load) finish(tolerated ...outcome) {
	l.t.Helper()
	l.awaitProgress()
	l.stop()
	for _, c := range l.clients {
		for got, n := range l.outcomesOf(c) {
			if got != accepted && !slices.Contains(tolerated, got) {
				l.t.Errorf("%d requests of a client ended in: %s", n, got)
			}
		}
		if n := c.wire.logins(); n != 1 {
			l.t.Errorf("a client logged in %d times, want once", n)
		}
	}
}

// expectRenewals shows that the clients did lose their place in the ledger.
func (l *load) expectRenewals(least int) {
	l.t.Helper()
	for _, c := range l.clients {
		if n := c.wire.renewals(); n < least {
			l.t.Errorf("a client renewed %d times, want at least %d", n, least)
		}
	}
}
