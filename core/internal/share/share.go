// Package share divides memory among subjects, so that none can take it all.
package share

import (
	"context"
	"hash/maphash"
	"sync/atomic"
)

const (
	// Divisor says how much a subject may hold: that part of what is still free.
	// Each greedy subject thus gets less than the one before, and leaves most of
	// what it found.
	Divisor = 16

	leastAccounts, mostAccounts = 1 << 12, 1 << 16
)

// Budget counts bytes. Subjects are spread over a fixed number of accounts by a
// keyed hash, so the count itself never grows, and nobody can choose whom to
// share an account with.
type Budget struct {
	seed     maphash.Seed
	free     atomic.Int64
	accounts []atomic.Int64
}

// Account stands for a subject in one [Budget].
type Account uint16

// NewBudget returns a budget for about so many subjects.
func NewBudget(bytes int64, subjects int) *Budget {
	b := &Budget{seed: maphash.MakeSeed(), accounts: make([]atomic.Int64, min(max(subjects, leastAccounts), mostAccounts))}
	b.free.Store(bytes)
	return b
}

// Account returns a subject's account.
func (b *Budget) Account(subject string) Account {
	return Account(maphash.String(b.seed, subject) % uint64(len(b.accounts)))
}

// Add records that an account has taken bytes or, if negative, given them back.
func (b *Budget) Add(a Account, bytes int) {
	if bytes != 0 {
		b.accounts[a].Add(int64(bytes))
		b.free.Add(-int64(bytes))
	}
}

// Exceeded reports whether an account holds more than its share.
func (b *Budget) Exceeded(a Account) bool { return b.accounts[a].Load()*Divisor > b.free.Load() }

type subjectKey struct{}

// WithSubject tells the ledgers of this module whose token they admit. A context
// carries it, so that it passes through an application's wrapper of a ledger.
func WithSubject(ctx context.Context, subject string) context.Context {
	return context.WithValue(ctx, subjectKey{}, subject)
}

// Subject returns what [WithSubject] was given, or "".
func Subject(ctx context.Context) string {
	subject, _ := ctx.Value(subjectKey{}).(string)
	return subject
}
