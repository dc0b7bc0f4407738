package known

import (
	"math"

	"github.com/otjwt/otjwt/core/internal/share"
	"github.com/otjwt/otjwt/internal/table"
)

const (
	// What a Token takes besides its text, and for each origin.
	tokenBytes  = 512
	signerBytes = 64
	// A token is charged at least leastCachedBytes, so that a subject's share of
	// the bytes is also a share of the places. The budget has twice that for each.
	leastCachedBytes = 1 << 10
)

func (t *Token) bytes() int {
	// The claims are in JWT⁰, and some of them are decoded as well.
	return max(tokenBytes+signerBytes*len(t.signers)+len(t.unsigned)*9/8+len(t.Subject)+len(t.Scope), leastCachedBytes)
}

// Cache is bounded, and safe for concurrent use. Times are Unix ms.
type Cache struct {
	tokens *table.Table[*Token]
	budget *share.Budget
}

// NewCache returns a cache for so many tokens.
func NewCache(tokens int) Cache {
	budget := share.NewBudget(2*leastCachedBytes*int64(min(tokens, math.MaxInt32)), tokens)
	return Cache{table.New(tokens, func(t *Token) { budget.Add(t.account, -t.bytes()) }), budget}
}

// Get finds a token by its header and payload.
func (c Cache) Get(unsigned string, now int64) (*Token, bool) { return c.tokens.Get(unsigned, now) }

// Remember passes over a subject that has its share of the cache. Its further
// tokens are learnt anew each time.
func (c Cache) Remember(t *Token, now int64) {
	if t.account = c.budget.Account(t.Subject); c.budget.Exceeded(t.account) {
		return
	}
	c.tokens.Update(t.unsigned, now, func(_ *Token, live bool) *Token {
		if !live { // else it replaces its twin
			c.budget.Add(t.account, t.bytes())
		}
		return t
	})
}

// Forget removes t.
func (c Cache) Forget(t *Token) { c.tokens.Delete(t.unsigned) }

// Sweep frees what has expired.
func (c Cache) Sweep(now int64) { c.tokens.Sweep(now, nil) }
