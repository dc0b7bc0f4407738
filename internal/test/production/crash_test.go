package production

import (
	"sync/atomic"
	"testing"

	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestKilledServerKeepsAccountsAndSessionsButNoSpentToken(t *testing.T) {
	rig.Slow(t)
	t.Parallel()
	// No secret is given: the one that the server makes must survive as well.
	s := startServer(t, "", "-data", t.TempDir())
	traffic := startLoad(t, s)
	const crashes = 3
	for range crashes {
		spent := traffic.spend()
		expectRefused(t, s, spent, replayed)
		acknowledged := registerUntilKilled(t, s)
		s.crashAndRestart()

		expectRefused(t, s, spent, expired)
		for _, a := range acknowledged {
			expect(t, "an acknowledged account", a.newClient(t, s).call(t.Context()), accepted)
		}
		// A renewal must not bring the old token back without its spent counters.
		traffic.awaitProgress()
		expectRefused(t, s, spent, expired)
	}
	traffic.finish(noAnswer)
	traffic.expectRenewals(crashes)
}

// registerUntilKilled kills s just after it has acknowledged a registration,
// with others under way. It returns the acknowledged ones.
func registerUntilKilled(t *testing.T, s *server) (acknowledged []account) {
	t.Helper()
	const workers, enough, most = 3, 5, 40 // most is below the limit for one address
	type result struct {
		account
		err error
	}
	results := make(chan result, most+workers)
	var begun, running atomic.Int32
	running.Store(workers)
	for range workers {
		go func() {
			for err := error(nil); err == nil && begun.Add(1) <= most; {
				var a account
				a, err = tryToRegister(t.Context(), s, emptyKeyStore())
				results <- result{a, err}
			}
			if running.Add(-1) == 0 {
				close(results)
			}
		}()
	}
	for r := range results {
		if r.err != nil {
			expect(t, "a registration that failed", outcomeOfError(r.err), noAnswer)
		} else if acknowledged = append(acknowledged, r.account); len(acknowledged) == enough {
			s.Kill()
		}
	}
	if len(acknowledged) < enough {
		t.Fatalf("the server acknowledged only %d registrations", len(acknowledged))
	}
	return acknowledged
}
