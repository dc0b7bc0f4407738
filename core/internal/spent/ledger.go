// Package spent is the ledger in memory: live tokens with one bit for each spent
// counter, spent proofs, and rate counters.
package spent

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"sync/atomic"
	"time"

	"github.com/otjwt/otjwt/core/internal/share"
	"github.com/otjwt/otjwt/internal/table"
)

// These are the errors and bounds of core.Ledger, where they are explained.
var (
	ErrNotLive = errors.New("otjwt: the token is not in the ledger")
	ErrSpent   = errors.New("otjwt: already spent")
	ErrFull    = errors.New("otjwt: too many proofs on record")
)

// The bounds of every ledger.
const (
	MaxEntryBytes = 1 << 20
	MaxProofs     = 1024
	MaxBoxBytes   = 128
	// ReserveProofs is what an owner may record however crowded the ledger is.
	ReserveProofs = 8
)

// Ref names one JWT⁰.
type Ref struct{ Session, Token string }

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

// Ledger keeps the contract of core.Ledger.
type Ledger struct {
	sessions *table.Table[*entry]
	proofs   *table.Table[*proofSet]
	counters *table.Table[*rateCounter]
	budget   *share.Budget
	// proofBytes is what all sets take, and lastingRoom how many more may be lasting.
	proofBytes, lastingRoom atomic.Int64
}

// New returns a ledger for so many sessions, or for the default number.
func New(maxSessions int) *Ledger {
	if maxSessions <= 0 {
		maxSessions = defaultLedgerSessions
	}
	records := max(maxSessions, leastLedgerRecords)
	l := &Ledger{budget: share.NewBudget(sharedEntryBytes, maxSessions), counters: table.New[*rateCounter](records, nil)}
	l.sessions = table.New(maxSessions, l.close)
	l.proofs = table.New(records, l.closeProofs)
	l.lastingRoom.Store(int64(records / 2))
	return l
}

// settle brings the budget up to date with e, which the caller has locked.
func (l *Ledger) settle(e *entry) {
	shared := max(e.bytes()-ownEntryBytes, 0)
	l.budget.Add(e.account, shared-int(e.charged))
	e.charged = int32(shared)
}

// grew holds e, which the caller has locked, to its cap and its subject's share.
func (l *Ledger) grew(e *entry) {
	e.shrinkTo(MaxEntryBytes)
	l.settle(e)
	if e.charged > 0 && l.budget.Exceeded(e.account) {
		e.shrinkTo(ownEntryBytes)
		l.settle(e)
	}
}

// close is called when an entry leaves its table, for whatever reason.
func (l *Ledger) close(e *entry) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.drop(func(*Token) bool { return true })
	l.settle(e)
}

// Admit makes a token live.
func (l *Ledger) Admit(ctx context.Context, now time.Time, ref Ref, ttl time.Duration) error {
	account := l.budget.Account(cmp.Or(share.Subject(ctx), ref.Session))
	// One copy holds both ids, so that a look-up fetches them together.
	both := strings.Clone(ref.Session + ref.Token)
	session, token := both[:len(ref.Session)], both[len(ref.Session):]
	l.sessions.Update(session, now.UnixMilli(), func(e *entry, live bool) *entry {
		if !live {
			e = &entry{account: account}
		}
		e.mu.Lock()
		defer e.mu.Unlock()
		e.admit(token, now.UnixMilli(), now.Add(ttl).UnixMilli())
		l.grew(e)
		return e
	})
	return nil
}

// lock returns a live token and its locked entry, or nil for both.
func (l *Ledger) lock(now time.Time, ref Ref) (*entry, *Token) {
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

// Spend marks a counter.
func (l *Ledger) Spend(_ context.Context, now time.Time, ref Ref, stream uint64, counter uint32) error {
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

// Find returns a live token, or nil.
func (l *Ledger) Find(now time.Time, ref Ref) *Token {
	e, t := l.lock(now, ref)
	if t != nil {
		e.mu.Unlock()
	}
	return t
}

// Highest returns the highest spent counter of a stream.
func (l *Ledger) Highest(_ context.Context, now time.Time, ref Ref, stream uint64) (uint32, error) {
	e, t := l.lock(now, ref)
	if t == nil {
		return 0, ErrNotLive
	}
	defer e.mu.Unlock()
	return t.highest(stream), nil
}

// Strike counts a wrong signature.
func (l *Ledger) Strike(_ context.Context, now time.Time, ref Ref, limit int) error {
	e, t := l.lock(now, ref)
	if t == nil {
		return nil
	}
	defer e.mu.Unlock()
	if t.strikes++; int(t.strikes) >= limit {
		e.drop(func(other *Token) bool { return other == t })
		l.settle(e)
	}
	return nil
}

// Drop removes a session's tokens.
func (l *Ledger) Drop(_ context.Context, session string) error {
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

// Count adds to a rate counter.
func (l *Ledger) Count(_ context.Context, now time.Time, name string, delta int, window time.Duration) (count int, reset time.Duration, _ error) {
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

// Sweep frees what has expired.
func (l *Ledger) Sweep(_ context.Context, now time.Time) error {
	ms := now.UnixMilli()
	l.sessions.Sweep(ms, func(e *entry) {
		e.mu.Lock()
		defer e.mu.Unlock()
		e.dropExpired(ms)
		l.settle(e)
	})
	l.proofs.Sweep(ms, func(s *proofSet) { l.editProofs(s, func() { s.dropExpired(ms) }) })
	l.counters.Sweep(ms, nil)
	return nil
}
