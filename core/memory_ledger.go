package core

import (
	"cmp"
	"context"
	"strings"
	"sync/atomic"
	"time"

	"github.com/otjwt/otjwt/core/internal/share"
	"github.com/otjwt/otjwt/internal/table"
)

const (
	defaultLedgerSessions = 1 << 21
	// However few sessions a ledger is made for, it has more proof sets and rate
	// counters than one subject or address can cause.
	leastLedgerRecords = 1 << 18
	// Each entry has ownEntryBytes. All that it takes beyond them comes out of its
	// subject's share of sharedEntryBytes.
	ownEntryBytes    = 1 << 10
	sharedEntryBytes = 512 << 20
)

type memoryLedger struct {
	sessions *table.Table[*ledgerEntry]
	proofs   *table.Table[*proofSet]
	counters *table.Table[*rateCounter]
	budget   *share.Budget
	// proofBytes is what all sets take, and lastingRoom how many more may be lasting.
	proofBytes, lastingRoom atomic.Int64
}

// NewMemoryLedger returns the default [Ledger], which serves one process. It
// holds maxSessions sessions (0 means 2,097,152); past that, those nearest to
// their expiry go, and their clients renew. It holds as many rate counters and
// sets of proofs, but at least 262,144 of each.
func NewMemoryLedger(maxSessions int) Ledger {
	if maxSessions <= 0 {
		maxSessions = defaultLedgerSessions
	}
	records := max(maxSessions, leastLedgerRecords)
	l := &memoryLedger{budget: share.NewBudget(sharedEntryBytes, maxSessions), counters: table.New[*rateCounter](records, nil)}
	l.sessions = table.New(maxSessions, l.close)
	l.proofs = table.New(records, l.closeProofs)
	l.lastingRoom.Store(int64(records / 2))
	return l
}

// settle brings the budget up to date with e, which the caller has locked.
func (l *memoryLedger) settle(e *ledgerEntry) {
	shared := max(e.bytes()-ownEntryBytes, 0)
	l.budget.Add(e.account, shared-int(e.charged))
	e.charged = int32(shared)
}

// grew holds e, which the caller has locked, to its cap and its subject's share.
func (l *memoryLedger) grew(e *ledgerEntry) {
	e.shrinkTo(MaxEntryBytes)
	l.settle(e)
	if e.charged > 0 && l.budget.Exceeded(e.account) {
		e.shrinkTo(ownEntryBytes)
		l.settle(e)
	}
}

// close is called when an entry leaves its table, for whatever reason.
func (l *memoryLedger) close(e *ledgerEntry) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.drop(func(*liveToken) bool { return true })
	l.settle(e)
}

func (l *memoryLedger) Admit(ctx context.Context, now time.Time, ref TokenRef, ttl time.Duration) error {
	account := l.budget.Account(cmp.Or(share.Subject(ctx), ref.Session))
	l.sessions.Update(strings.Clone(ref.Session), now.UnixMilli(), func(e *ledgerEntry, live bool) *ledgerEntry {
		if !live {
			e = &ledgerEntry{account: account}
		}
		e.mu.Lock()
		defer e.mu.Unlock()
		e.admit(strings.Clone(ref.Token), now.UnixMilli(), now.Add(ttl).UnixMilli())
		l.grew(e)
		return e
	})
	return nil
}

// lock returns a live token and its locked entry, or nil for both.
func (l *memoryLedger) lock(now time.Time, ref TokenRef) (*ledgerEntry, *liveToken) {
	ms := now.UnixMilli()
	e, ok := l.sessions.Get(ref.Session, ms)
	if !ok {
		return nil, nil
	}
	e.mu.Lock()
	if t := e.find(ref.Token); t != nil && t.until > ms {
		return e, t
	}
	e.mu.Unlock()
	return nil, nil
}

func (l *memoryLedger) Spend(_ context.Context, now time.Time, ref TokenRef, stream uint64, counter uint32) error {
	e, t := l.lock(now, ref)
	if t == nil {
		return ErrNotLive
	}
	defer e.mu.Unlock()
	before := t.bytes()
	err := t.spend(stream, counter)
	if t.bytes() > before {
		l.grew(e)
	}
	return err
}

// shortcut returns a token of ledger, if that is a memory ledger and has it.
func shortcut(ledger Ledger, now time.Time, ref TokenRef) *liveToken {
	l, ok := ledger.(*memoryLedger)
	if !ok {
		return nil
	}
	e, t := l.lock(now, ref)
	if t != nil {
		e.mu.Unlock()
	}
	return t
}

func (l *memoryLedger) Highest(_ context.Context, now time.Time, ref TokenRef, stream uint64) (uint32, error) {
	e, t := l.lock(now, ref)
	if t == nil {
		return 0, ErrNotLive
	}
	defer e.mu.Unlock()
	return t.highest(stream), nil
}

func (l *memoryLedger) Strike(_ context.Context, now time.Time, ref TokenRef, limit int) error {
	e, t := l.lock(now, ref)
	if t == nil {
		return nil
	}
	defer e.mu.Unlock()
	if t.strikes++; t.strikes >= limit {
		e.drop(func(other *liveToken) bool { return other == t })
		l.settle(e)
	}
	return nil
}

func (l *memoryLedger) Drop(_ context.Context, session string) error {
	l.sessions.Delete(session)
	return nil
}

// rateCounter is only touched while its table's shard is locked.
type rateCounter struct {
	count  int
	expiry int64
}

func (c *rateCounter) Expiry() int64 { return c.expiry }

// Weight makes a flood of new names push out its own counters, and not one that
// has run up against a limit.
func (c *rateCounter) Weight() int { return c.count }

func (l *memoryLedger) Count(_ context.Context, now time.Time, name string, delta int, window time.Duration) (count int, reset time.Duration, _ error) {
	l.counters.Update(strings.Clone(name), now.UnixMilli(), func(c *rateCounter, live bool) *rateCounter {
		if !live {
			c = &rateCounter{expiry: now.Add(window).UnixMilli()}
		}
		c.count = max(c.count+delta, 0)
		count, reset = c.count, time.Duration(c.expiry-now.UnixMilli())*time.Millisecond
		return c
	})
	return count, reset, nil
}

func (l *memoryLedger) Sweep(_ context.Context, now time.Time) error {
	ms := now.UnixMilli()
	l.sessions.Sweep(ms, func(e *ledgerEntry) {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.dropExpired(ms)
		l.settle(e)
	})
	l.proofs.Sweep(ms, func(s *proofSet) { l.editProofs(s, func() { s.dropExpired(ms) }) })
	l.counters.Sweep(ms, nil)
	return nil
}
