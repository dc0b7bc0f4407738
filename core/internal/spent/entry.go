package spent

import (
	"cmp"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/otjwt/otjwt/core/internal/share"
)

const (
	chunkWords    = 8
	chunkCounters = 64 * chunkWords
	// What a chunk and a Token take, with their share of overhead.
	chunkBytes = 96
	tokenBytes = 128
)

// entry is one session in the memory ledger.
type entry struct {
	expiry atomic.Int64
	mu     sync.Mutex
	tokens []*Token // oldest first
	// few is the room for tokens while they fit. With many sessions, each pointer that
	// a look-up follows is a miss in the CPU's cache.
	few [2]*Token
	// charged is what the entry has taken from account, in the ledger's budget.
	charged int32
	account share.Account
}

// Token is one JWT⁰. The verifier's cache points straight at it, so that
// most counters are spent without a look-up or a lock: see SpendRecent.
type Token struct {
	until int64
	// recent is the chunk that was last used; nil once the token is dropped.
	recent atomic.Pointer[chunk]
	// first is the room for the first chunk, which is all that most tokens need.
	first chunk

	// The entry's mutex guards these.
	text              string // its id, then its boxes
	idLength, strikes int32
	chunks            []*chunk  // sorted by stream, then index
	only              [1]*chunk // the room for chunks while first is the only one
}

// chunk holds one bit for each of a run of counters. Only runs in use exist,
// so a huge counter costs no more than a small one.
type chunk struct {
	stream uint64
	index  uint32
	spent  [chunkWords]atomic.Uint64
}

func (e *entry) Expiry() int64 { return e.expiry.Load() }

func (e *entry) find(id string) *Token {
	for _, t := range slices.Backward(e.tokens) {
		if t.id() == id {
			return t
		}
	}
	return nil
}

func (e *entry) admit(id string, now, until int64) {
	e.dropExpired(now)
	if e.find(id) == nil {
		if e.tokens == nil {
			e.tokens = e.few[:0]
		}
		if e.tokens = append(e.tokens, &Token{text: id, idLength: int32(len(id)), until: until}); len(e.tokens) > len(e.few) {
			clear(e.few[:]) // or it would keep tokens after they are dropped
		}
		e.expiry.Store(max(e.expiry.Load(), until))
	}
}

// drop is the only way out of an entry. It also ends a token for those who
// still point at it.
func (e *entry) drop(match func(*Token) bool) {
	e.tokens = slices.DeleteFunc(e.tokens, func(t *Token) bool {
		if !match(t) {
			return false
		}
		t.recent.Store(nil)
		t.chunks, t.text, t.idLength = nil, "", 0
		return true
	})
}

func (e *entry) dropExpired(now int64) {
	e.drop(func(t *Token) bool { return t.until <= now })
}

func (e *entry) bytes() (total int) {
	for _, t := range e.tokens {
		total += t.bytes()
	}
	return total
}

// shrinkTo drops whole tokens, never bits: a forgotten bit is a replay.
func (e *entry) shrinkTo(limit int) {
	excess := e.bytes() - limit
	e.drop(func(t *Token) bool {
		tooLarge := excess > 0
		excess -= t.bytes()
		return tooLarge
	})
}

// bytes counts the first chunk before it is used, since t has the room for it. It adds a
// quarter to the boxes, for the allocator's rounding.
func (t *Token) bytes() int {
	return tokenBytes + chunkBytes*max(len(t.chunks), 1) + len(t.packedBoxes())*5/4
}

// search returns where a chunk is, or where it belongs.
func (t *Token) search(stream uint64, index uint32) (int, bool) {
	return slices.BinarySearchFunc(t.chunks, index, func(c *chunk, index uint32) int {
		return cmp.Or(cmp.Compare(c.stream, stream), cmp.Compare(c.index, index))
	})
}

// spend needs the entry's mutex, and a token that is still in the entry.
func (t *Token) spend(stream uint64, counter uint32) error {
	index := counter / chunkCounters
	i, found := t.search(stream, index)
	if !found {
		c := &t.first
		if len(t.chunks) == 0 {
			t.chunks = t.only[:0]
		} else {
			c = new(chunk)
		}
		c.stream, c.index = stream, index
		t.chunks = slices.Insert(t.chunks, i, c)
	}
	t.recent.Store(t.chunks[i])
	return t.chunks[i].spend(counter)
}

// Warm has the CPU begin to fetch t, which may be nil, for a SpendRecent to come.
func (t *Token) Warm() {
	if t != nil {
		t.recent.Load()
		t.first.spent[0].Load()
	}
}

// SpendRecent is spend without the mutex, for a live token and a counter in the
// same run as the last. For all else, and for a nil t, handled is false.
func (t *Token) SpendRecent(now int64, stream uint64, counter uint32) (handled bool, err error) {
	if t == nil || t.until <= now {
		return false, nil
	}
	c := t.recent.Load()
	if c == nil || c.stream != stream || c.index != counter/chunkCounters {
		return false, nil
	}
	return true, c.spend(counter)
}

func (c *chunk) spend(counter uint32) error {
	if bit := uint64(1) << (counter % 64); c.spent[counter%chunkCounters/64].Or(bit)&bit != 0 {
		return ErrSpent
	}
	return nil
}

func (t *Token) highest(stream uint64) uint32 {
	end, _ := t.search(stream, ^uint32(0))
	if end == 0 || t.chunks[end-1].stream != stream {
		return 0
	}
	last := t.chunks[end-1]
	word := chunkWords - 1
	for last.spent[word].Load() == 0 { // a chunk has at least one bit set
		word--
	}
	return last.index*chunkCounters + uint32(word*64+bits.Len64(last.spent[word].Load())-1)
}
