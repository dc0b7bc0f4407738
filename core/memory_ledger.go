package core

import (
	"context"
	"maps"
	"strings"
	"sync/atomic"
	"time"

	"github.com/otjwt/otjwt/internal/table"
)

const (
	defaultLedgerSessions = 1 << 21
	// Once all entries together pass crowdedBytes, each is held to
	// crowdedEntryBytes, so that many sessions at their cap cannot add up.
	crowdedBytes      = 512 << 20
	crowdedEntryBytes = 1 << 10
)

type memoryLedger struct {
	sessions *table.Table[*ledgerEntry]
	proofs   *table.Table[*proofSet]
	counters *table.Table[*rateCounter]
	// bytes only grows between sweeps, which count it afresh.
	bytes atomic.Int64
}

// NewMemoryLedger returns the default [Ledger], which serves one process. It
// holds maxSessions sessions (0 means 2,097,152) and as many rate counters;
// past that, those nearest to their expiry go, and their clients renew.
func NewMemoryLedger(maxSessions int) Ledger {
	if maxSessions <= 0 {
		maxSessions = defaultLedgerSessions
	}
	return &memoryLedger{
		sessions: table.New(maxSessions, (*ledgerEntry).close),
		proofs:   table.New[*proofSet](maxSessions, nil),
		counters: table.New[*rateCounter](maxSessions, nil),
	}
}

// grew accounts for n more bytes in e, which the caller has locked.
func (l *memoryLedger) grew(e *ledgerEntry, n int) {
	limit := MaxEntryBytes
	if l.bytes.Add(int64(n)) > crowdedBytes {
		limit = crowdedEntryBytes
	}
	e.shrinkTo(limit)
}

func (l *memoryLedger) Admit(_ context.Context, now time.Time, ref TokenRef, ttl time.Duration) error {
	l.sessions.Update(strings.Clone(ref.Session), now.UnixMilli(), func(e *ledgerEntry, live bool) *ledgerEntry {
		if !live {
			e = new(ledgerEntry)
		}
		e.mu.Lock()
		defer e.mu.Unlock()
		e.admit(strings.Clone(ref.Token), now.UnixMilli(), now.Add(ttl).UnixMilli())
		l.grew(e, liveTokenBytes)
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
	if n := t.bytes() - before; n > 0 {
		l.grew(e, n)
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
	}
	return nil
}

func (l *memoryLedger) Drop(_ context.Context, session string) error {
	l.sessions.Delete(session)
	return nil
}

// proofSet and rateCounter are only touched inside their table's Update.
type proofSet struct {
	until  map[string]int64
	expiry int64
}

func (s *proofSet) Expiry() int64 { return s.expiry }

func (l *memoryLedger) SpendProof(_ context.Context, now time.Time, owner, proof string, ttl time.Duration) (err error) {
	ms := now.UnixMilli()
	l.proofs.Update(strings.Clone(owner), ms, func(s *proofSet, live bool) *proofSet {
		if !live {
			s = &proofSet{until: map[string]int64{}}
		}
		maps.DeleteFunc(s.until, func(_ string, until int64) bool { return until <= ms })
		switch _, spent := s.until[proof]; {
		case spent:
			err = ErrSpent
		case len(s.until) >= MaxProofs:
			err = ErrFull
		default:
			until := now.Add(ttl).UnixMilli()
			s.until[strings.Clone(proof)] = until
			s.expiry = max(s.expiry, until)
		}
		return s
	})
	return err
}

type rateCounter struct {
	count  int
	expiry int64
}

func (c *rateCounter) Expiry() int64 { return c.expiry }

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
	total := 0
	l.sessions.Sweep(ms, func(e *ledgerEntry) {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.dropExpired(ms)
		total += e.bytes()
	})
	l.bytes.Store(int64(total))
	l.proofs.Sweep(ms, nil)
	l.counters.Sweep(ms, nil)
	return nil
}
