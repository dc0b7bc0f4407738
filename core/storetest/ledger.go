package storetest

import (
	"fmt"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
)

// ttl is long enough that nothing expires by the real clock during a test.
const ttl = time.Hour

// Ledger runs the contract of [core.Ledger] as subtests, one after another.
// Each calls open once and needs an empty ledger, safe for concurrent use.
func Ledger(t *testing.T, open func(t *testing.T) core.Ledger) {
	for _, c := range []struct {
		name string
		run  func(*ledgerTest)
	}{
		{"UnknownTokensAreNotLive", (*ledgerTest).unknownTokensAreNotLive},
		{"CountersAreSpentOnceInAnyOrder", (*ledgerTest).countersAreSpentOnceInAnyOrder},
		{"ExtremeStreamsAndCounters", (*ledgerTest).extremeStreamsAndCounters},
		{"TokensAreApart", (*ledgerTest).tokensAreApart},
		{"Highest", (*ledgerTest).highest},
		{"TokensExpire", (*ledgerTest).tokensExpire},
		{"AdmitAgainForgetsNothing", (*ledgerTest).admitAgainForgetsNothing},
		{"Strikes", (*ledgerTest).strikes},
		{"Drop", (*ledgerTest).drop},
		{"SweepKeepsWhatIsLive", (*ledgerTest).sweepKeepsWhatIsLive},
		{"EndedContextIsNoVerdict", (*ledgerTest).endedContextIsNoVerdict},
		{"OneCounterRace", (*ledgerTest).oneCounterRace},
		{"ParallelWritesAreAllKept", (*ledgerTest).parallelWritesAreAllKept},
		{"CapOnStreams", (*ledgerTest).capOnStreams},
		{"CapOnHugeCounters", (*ledgerTest).capOnHugeCounters},
		{"CapOnTokens", (*ledgerTest).capOnTokens},
		{"BoxesRoundTrip", (*ledgerTest).boxesRoundTrip},
		{"BoxesGoWithTheirToken", (*ledgerTest).boxesGoWithTheirToken},
		{"Proofs", (*ledgerTest).proofs},
		{"ProofsAreCapped", (*ledgerTest).proofsAreCapped},
		{"OneProofRace", (*ledgerTest).oneProofRace},
		{"Count", (*ledgerTest).count},
		{"CountRace", (*ledgerTest).countRace},
		{"NamesAreApart", (*ledgerTest).namesAreApart},
	} {
		t.Run(c.name, func(t *testing.T) { c.run(&ledgerTest{t, open(t), start}) })
	}
}

type ledgerTest struct {
	*testing.T
	ledger core.Ledger
	now    time.Time
}

// Three tokens of one session, and one of another.
var (
	first    = core.TokenRef{Session: "session", Token: "first"}
	second   = core.TokenRef{Session: "session", Token: "second"}
	third    = core.TokenRef{Session: "session", Token: "third"}
	stranger = core.TokenRef{Session: "another", Token: "first"}
)

// at moves the clock to d after the start of the test.
func (t *ledgerTest) at(d time.Duration) { t.now = start.Add(d) }

func (t *ledgerTest) admit(ttl time.Duration, tokens ...core.TokenRef) {
	t.Helper()
	for _, token := range tokens {
		want(t.T, "Admit", t.ledger.Admit(t.Context(), t.now, token, ttl), nil)
	}
}

func (t *ledgerTest) spend(token core.TokenRef, stream uint64, counter uint32, expected error) {
	t.Helper()
	err := t.ledger.Spend(t.Context(), t.now, token, stream, counter)
	want(t.T, fmt.Sprintf("Spend(%v, %d, %d)", token, stream, counter), err, expected)
}

func (t *ledgerTest) highestIs(token core.TokenRef, stream uint64, expected uint32) {
	t.Helper()
	if got, err := t.ledger.Highest(t.Context(), t.now, token, stream); got != expected || err != nil {
		t.Fatalf("Highest(%v, %d): got %d and error %v, want %d", token, stream, got, err, expected)
	}
}

func (t *ledgerTest) notLive(tokens ...core.TokenRef) {
	t.Helper()
	for _, token := range tokens {
		t.spend(token, 0, 0, core.ErrNotLive)
		_, err := t.ledger.Highest(t.Context(), t.now, token, 0)
		want(t.T, fmt.Sprintf("Highest(%v)", token), err, core.ErrNotLive)
	}
}

func (t *ledgerTest) strike(token core.TokenRef, times, limit int) {
	t.Helper()
	for range times {
		want(t.T, "Strike", t.ledger.Strike(t.Context(), t.now, token, limit), nil)
	}
}

func (t *ledgerTest) spendProof(owner, proof string, ttl time.Duration, expected error) {
	t.Helper()
	want(t.T, fmt.Sprintf("SpendProof(%q, %q)", owner, proof), t.ledger.SpendProof(t.Context(), t.now, owner, proof, ttl), expected)
}

// add counts in a window of ttl.
func (t *ledgerTest) add(name string, delta, expected int, expectedReset time.Duration) {
	t.Helper()
	count, reset, err := t.ledger.Count(t.Context(), t.now, name, delta, ttl)
	if count != expected || reset != expectedReset || err != nil {
		t.Fatalf("Count(%q, %d): got %d, %v and error %v, want %d and %v", name, delta, count, reset, err, expected, expectedReset)
	}
}
