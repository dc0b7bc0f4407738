package core

import (
	"context"
	"crypto/fips140"
	"time"

	"github.com/otjwt/otjwt/core/internal/spent"
)

// NewMemoryLedger returns a [Ledger] like the default, which serves one process. It
// holds maxSessions sessions (0 means 2,097,152); past that, those nearest to
// their expiry go, and their clients renew. It holds as many rate counters and
// sets of proofs, but at least 262,144 of each.
func NewMemoryLedger(maxSessions int) Ledger { return memoryLedger{spent.New(maxSessions)} }

// memoryLedger gives spent.Ledger the types of this package.
type memoryLedger struct{ *spent.Ledger }

func (memoryLedger) inProcess() {}

func (memoryLedger) Shared() bool { return false }

func (l memoryLedger) liveToken(now time.Time, ref TokenRef) *spent.Token {
	return l.Find(now, spent.Ref(ref))
}

func (l memoryLedger) Admit(ctx context.Context, now time.Time, ref TokenRef, ttl time.Duration) error {
	return l.Ledger.Admit(ctx, now, spent.Ref(ref), ttl)
}

func (l memoryLedger) Spend(ctx context.Context, now time.Time, ref TokenRef, stream uint64, counter uint32) error {
	return l.Ledger.Spend(ctx, now, spent.Ref(ref), stream, counter)
}

func (l memoryLedger) Highest(ctx context.Context, now time.Time, ref TokenRef, stream uint64) (uint32, error) {
	return l.Ledger.Highest(ctx, now, spent.Ref(ref), stream)
}

func (l memoryLedger) Strike(ctx context.Context, now time.Time, ref TokenRef, limit int) error {
	return l.Ledger.Strike(ctx, now, spent.Ref(ref), limit)
}

func (l memoryLedger) PutBoxes(_ context.Context, now time.Time, ref TokenRef, boxes map[string][]byte) error {
	return l.Ledger.PutBoxes(now, spent.Ref(ref), boxes)
}

func (l memoryLedger) Boxes(_ context.Context, now time.Time, ref TokenRef, names []string) ([][]byte, error) {
	return l.Ledger.Boxes(now, spent.Ref(ref), names), nil
}

// soleLedger belongs to an Auth whose store and ledger nobody else can reach. Every
// logout then comes through it, so its boxes may stand in for the store.
type soleLedger struct{ memoryLedger }

func (soleLedger) Shared() bool { return true }

// defaultLedger must see cfg before its Store is given a default. Boxes only save time
// here, so it does without them where they would cost more than that. With a box for a
// second origin, a renewed token and the one before it outgrow their session's own KiB.
// And FIPS 140 does not approve their cipher.
func defaultLedger(cfg *Config) Ledger {
	ledger := memoryLedger{spent.New(0)}
	if cfg.Store == nil && len(cfg.Origins) == 1 && !fips140.Enabled() {
		return soleLedger{ledger}
	}
	return ledger
}
