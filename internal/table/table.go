// Package table is a bounded, typed map on go-cache.
//
// go-cache alone does not do: its janitor cannot be stopped, its map never
// shrinks, it has no size limit, and it reads the real clock. So entries here
// say when they expire, the owner calls Sweep, and a shard that needs cleaning
// is replaced by a new one.
package table

import (
	"cmp"
	"hash/maphash"
	"math"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/patrickmn/go-cache"
)

// Entry is a pointer to a value that knows its expiry, in Unix ms.
type Entry interface{ Expiry() int64 }

// Weighted is an Entry that says how much it matters, if its expiry does not.
type Weighted interface{ Weight() int }

// Table is safe for concurrent use. When it is full, the entries of least weight
// make room, and of those the ones nearest to their expiry.
type Table[E Entry] struct {
	seed       maphash.Seed
	shardLimit int
	shards     []shard
	removed    func(E)
}

type shard struct {
	writing sync.Mutex // keeps writes out of a cache that is being replaced
	cache   atomic.Pointer[cache.Cache]
	peak    int
}

// New returns a table that holds at most limit entries. It calls removed, if not
// nil, on each entry that is deleted, has expired or has had to make room.
func New[E Entry](limit int, removed func(E)) *Table[E] {
	if removed == nil {
		removed = func(E) {}
	}
	count := min(max(limit/1024, 1), 256)
	t := &Table[E]{seed: maphash.MakeSeed(), shardLimit: max(limit/count, 1), shards: make([]shard, count), removed: removed}
	for i := range t.shards {
		t.shards[i].cache.Store(cache.New(cache.NoExpiration, 0))
	}
	return t
}

func (t *Table[E]) shardOf(key string) *shard {
	return &t.shards[uint32(maphash.String(t.seed, key))%uint32(len(t.shards))]
}

// Get returns the entry for key unless it has expired.
func (t *Table[E]) Get(key string, now int64) (entry E, live bool) {
	object, _ := t.shardOf(key).cache.Load().Get(key)
	if found, ok := object.(E); ok && found.Expiry() > now {
		return found, true
	}
	return entry, false
}

// Update stores what change returns, which must be a new entry unless the old
// one is live. No other write to key, and no sweep,
// runs in between. The table keeps key, so it must not alias reused memory.
func (t *Table[E]) Update(key string, now int64, change func(entry E, live bool) E) {
	t.update(key, now, true, change)
}

// UpdateIfRoom is Update for entries that must not be lost. If key is new and
// the table is full, it does not call change. Only Sweep makes room.
func (t *Table[E]) UpdateIfRoom(key string, now int64, change func(entry E, live bool) E) {
	t.update(key, now, false, change)
}

func (t *Table[E]) update(key string, now int64, evict bool, change func(entry E, live bool) E) {
	s := t.shardOf(key)
	s.writing.Lock()
	defer s.writing.Unlock()
	object, _ := s.cache.Load().Get(key)
	entry, present := object.(E)
	live := present && entry.Expiry() > now
	if present && !live {
		t.removed(entry)
	} else if !present && s.cache.Load().ItemCount() >= t.shardLimit {
		if !evict {
			return
		}
		// Freeing a quarter at once keeps a flood of new keys cheap per key.
		t.clean(s, now, t.shardLimit*3/4)
	}
	c := s.cache.Load()
	c.SetDefault(key, change(entry, live))
	s.peak = max(s.peak, c.ItemCount())
}

// Delete removes key.
func (t *Table[E]) Delete(key string) { t.DeleteExpired(key, math.MaxInt64) }

// DeleteExpired removes key unless it is live.
func (t *Table[E]) DeleteExpired(key string, now int64) {
	s := t.shardOf(key)
	s.writing.Lock()
	defer s.writing.Unlock()
	c := s.cache.Load()
	if object, found := c.Get(key); found && object.(E).Expiry() <= now {
		c.Delete(key)
		t.removed(object.(E))
	}
}

// Sweep frees expired entries and the room that they took. It then calls
// visit, if not nil, on each entry that stays.
func (t *Table[E]) Sweep(now int64, visit func(E)) {
	for i := range t.shards {
		s := &t.shards[i]
		s.writing.Lock()
		kept := t.clean(s, now, t.shardLimit)
		s.writing.Unlock()
		if visit != nil {
			for _, r := range kept {
				visit(r.item.Object.(E))
			}
		}
	}
}

type row struct {
	key    string
	item   cache.Item
	expiry int64
}

func (r row) weight() int {
	if entry, ok := r.item.Object.(Weighted); ok {
		return entry.Weight()
	}
	return 0
}

func (t *Table[E]) clean(s *shard, now int64, keep int) []row {
	var rows []row
	for key, item := range s.cache.Load().Items() {
		if expiry := item.Object.(Entry).Expiry(); expiry > now {
			rows = append(rows, row{key, item, expiry})
		} else {
			t.removed(item.Object.(E))
		}
	}
	if len(rows) > keep {
		slices.SortFunc(rows, func(a, b row) int {
			return cmp.Or(cmp.Compare(b.weight(), a.weight()), cmp.Compare(b.expiry, a.expiry))
		})
		for _, r := range rows[keep:] {
			t.removed(r.item.Object.(E))
		}
		rows = rows[:keep]
	}
	if len(rows) < s.peak {
		items := make(map[string]cache.Item, len(rows))
		for _, r := range rows {
			items[r.key] = r.item
		}
		s.cache.Store(cache.NewFrom(cache.NoExpiration, 0, items))
		s.peak = len(rows)
	}
	return rows
}
