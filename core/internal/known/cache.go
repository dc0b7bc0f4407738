package known

import (
	"hash/maphash"
	"math"

	"github.com/otjwt/otjwt/core/internal/share"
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
	seed       maphash.Seed
	shards     []shard
	shardLimit int
	budget     *share.Budget
}

// NewCache returns a cache for so many tokens. When it is full, those nearest to
// being forgotten make room.
func NewCache(tokens int) *Cache {
	shards := min(max(tokens/1024, 1), 256)
	return &Cache{
		seed: maphash.MakeSeed(), shards: make([]shard, shards), shardLimit: max(tokens/shards, 1),
		budget: share.NewBudget(2*leastCachedBytes*int64(min(tokens, math.MaxInt32)), tokens),
	}
}

func (c *Cache) locate(unsigned string) (*shard, uint64) {
	hash := max(maphash.String(c.seed, unsigned), 1)
	return &c.shards[uint32(hash>>32)%uint32(len(c.shards))], hash
}

func (c *Cache) removed(t *Token) { c.budget.Add(t.account, -t.bytes()) }

// Get finds a token by its header and payload.
func (c *Cache) Get(unsigned string, now int64) (t *Token, found bool) {
	s, hash := c.locate(unsigned)
	s.mu.RLock()
	if at := s.find(hash, unsigned, now); at != nil {
		t = at.token
	}
	s.mu.RUnlock()
	return t, t != nil
}

// Remember passes over a subject that has its share of the cache. Its further
// tokens are learnt anew each time.
func (c *Cache) Remember(t *Token, now int64) {
	if t.account = c.budget.Account(t.Subject); c.budget.Exceeded(t.account) {
		return
	}
	s, hash := c.locate(t.unsigned)
	s.mu.Lock()
	defer s.mu.Unlock()
	at := s.find(hash, t.unsigned, math.MinInt64)
	if at != nil && at.token != nil { // an expired copy, or a twin that was quicker
		c.removed(at.token)
	} else {
		if 4*s.used >= 3*len(s.slots) || s.used >= c.shardLimit {
			// Freeing a quarter at once keeps a flood of new tokens cheap for each.
			s.rebuild(now, c.shardLimit*3/4, c.removed)
			at = s.find(hash, t.unsigned, math.MinInt64)
		}
		s.used++
	}
	*at = slot{hash, t.unsigned, t, t.Live, t.Forget}
	c.budget.Add(t.account, t.bytes())
}

// Forget removes t.
func (c *Cache) Forget(t *Token) {
	s, hash := c.locate(t.unsigned)
	s.mu.Lock()
	defer s.mu.Unlock()
	if at := s.find(hash, t.unsigned, math.MinInt64); at != nil && at.token != nil {
		c.removed(at.token)
		*at = slot{hash: hash}
	}
}

// Sweep frees what has expired, and the room that it took.
func (c *Cache) Sweep(now int64) {
	for i := range c.shards {
		s := &c.shards[i]
		s.mu.Lock()
		if s.used > 0 {
			s.rebuild(now, c.shardLimit, c.removed)
		}
		s.mu.Unlock()
	}
}
