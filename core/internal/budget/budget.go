// Package budget shares a number of bytes among clients, so that none of them
// can take it all.
package budget

import "sync"

// Budget is safe for concurrent use. It has a row only for those who hold bytes.
type Budget struct {
	mu   sync.Mutex
	size int
	used int
	held map[string]int
}

// New returns a budget of size bytes.
func New(size int) *Budget { return &Budget{size: size, held: map[string]int{}} }

// Share says that all leases of one owner together get so many quarters of the budget.
type Share struct {
	Owner    string
	Quarters int
}

// Lease is the bytes that one task holds, counted against each of its shares.
type Lease struct {
	budget *Budget
	shares []Share
	bytes  int
}

// Lease returns an empty lease.
func (b *Budget) Lease(shares ...Share) *Lease { return &Lease{budget: b, shares: shares} }

// Grow raises the lease to bytes, or reports false and leaves it as it is. An
// owner's only lease may exceed the share: else a small budget would refuse a
// large task while nobody else wants anything.
func (l *Lease) Grow(bytes int) bool {
	b, more := l.budget, bytes-l.bytes
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.used+more > b.size {
		return false
	}
	for _, share := range l.shares {
		if held := b.held[share.Owner]; held > l.bytes && held+more > b.size/4*share.Quarters {
			return false
		}
	}
	l.add(more)
	return true
}

// Release gives everything back. A nil lease holds nothing.
func (l *Lease) Release() {
	if l == nil {
		return
	}
	l.budget.mu.Lock()
	defer l.budget.mu.Unlock()
	l.add(-l.bytes)
}

func (l *Lease) add(bytes int) {
	b := l.budget
	l.bytes += bytes
	b.used += bytes
	for _, share := range l.shares {
		if b.held[share.Owner] += bytes; b.held[share.Owner] == 0 {
			delete(b.held, share.Owner)
		}
	}
}
