package known

import (
	"cmp"
	"math"
	"math/bits"
	"slices"
	"sync"

	"github.com/otjwt/otjwt/core/internal/spent"
)

// shard is a hash table with linear probing. With many sessions a request's time
// goes into waiting for main memory, once for each pointer that leads to the next.
// A Go map takes two such waits to reach its value, and the value a third to reach
// the spent counters. A slot here has all that lets the CPU fetch the rest at once.
type shard struct {
	mu    sync.RWMutex
	slots []slot // a power of two, never full
	used  int    // slots with a hash, forgotten ones too
}

type slot struct {
	hash     uint64 // 0 if the slot has never been used
	unsigned string
	token    *Token // nil once it is forgotten
	live     *spent.Token
	forget   int64 // the token's, so that a rebuild need not fetch each one
}

// find returns the slot of a key, or the empty one where it belongs. It is nil if
// the shard has no slots.
func (s *shard) find(hash uint64, unsigned string, now int64) *slot {
	for i, mask := hash, uint64(len(s.slots)-1); len(s.slots) > 0; i++ {
		at := &s.slots[i&mask]
		if at.hash == hash && at.token != nil {
			at.live.Warm()
			if at.token.Forget > now && at.unsigned == unsigned {
				return at
			}
		} else if at.hash == 0 {
			return at
		}
	}
	return nil
}

// rebuild keeps the most tokens that are furthest from being forgotten, in a
// table with room for as many again.
func (s *shard) rebuild(now int64, most int, removed func(*Token)) {
	kept := slices.DeleteFunc(s.slots, func(at slot) bool {
		if at.token != nil && at.forget <= now {
			removed(at.token)
			return true
		}
		return at.token == nil
	})
	if len(kept) > most {
		slices.SortFunc(kept, func(a, b slot) int { return cmp.Compare(b.forget, a.forget) })
		for _, at := range kept[most:] {
			removed(at.token)
		}
		kept = kept[:most]
	}
	s.slots, s.used = make([]slot, 1<<bits.Len(uint(2*len(kept)+3))), len(kept)
	for _, at := range kept {
		*s.find(at.hash, "", math.MaxInt64) = at
	}
}
