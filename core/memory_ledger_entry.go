package core

import (
	"cmp"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	chunkWords    = 8
	chunkCounters = 64 * chunkWords
	// What a chunk and a liveToken take, with their share of overhead.
	chunkBytes     = 80
	liveTokenBytes = 128
)

// ledgerEntry is one session in the memory ledger.
type ledgerEntry struct {
	expiry atomic.Int64
	mu     sync.Mutex
	tokens []liveToken // oldest first
}

type liveToken struct {
	id      string
	until   int64
	strikes int
	chunks  []chunk // sorted by stream, then index
}

// chunk holds one bit for each of a run of counters. Only runs in use exist,
// so a huge counter costs no more than a small one.
type chunk struct {
	stream uint64
	index  uint32
	spent  [chunkWords]uint64
}

func (e *ledgerEntry) Expiry() int64 { return e.expiry.Load() }

func (e *ledgerEntry) find(id string) *liveToken {
	for i := len(e.tokens) - 1; i >= 0; i-- {
		if e.tokens[i].id == id {
			return &e.tokens[i]
		}
	}
	return nil
}

func (e *ledgerEntry) admit(id string, now, until int64) {
	e.dropExpired(now)
	if e.find(id) == nil {
		e.tokens = append(e.tokens, liveToken{id: id, until: until})
		e.expiry.Store(max(e.expiry.Load(), until))
	}
}

func (e *ledgerEntry) dropExpired(now int64) {
	e.tokens = slices.DeleteFunc(e.tokens, func(t liveToken) bool { return t.until <= now })
}

func (e *ledgerEntry) bytes() (total int) {
	for i := range e.tokens {
		total += e.tokens[i].bytes()
	}
	return total
}

// shrinkTo drops whole tokens, never bits: a forgotten bit is a replay.
func (e *ledgerEntry) shrinkTo(limit int) {
	oldest := 0
	for total := e.bytes(); total > limit; oldest++ {
		total -= e.tokens[oldest].bytes()
	}
	e.tokens = slices.Delete(e.tokens, 0, oldest)
}

func (t *liveToken) bytes() int { return liveTokenBytes + chunkBytes*cap(t.chunks) }

// search returns where a chunk is, or where it belongs.
func (t *liveToken) search(stream uint64, index uint32) (int, bool) {
	return slices.BinarySearchFunc(t.chunks, index, func(c chunk, index uint32) int {
		return cmp.Or(cmp.Compare(c.stream, stream), cmp.Compare(c.index, index))
	})
}

// spend sets a counter's bit and reports whether it was clear.
func (t *liveToken) spend(stream uint64, counter uint32) bool {
	index := counter / chunkCounters
	i, found := t.search(stream, index)
	if !found {
		t.chunks = slices.Insert(t.chunks, i, chunk{stream: stream, index: index})
	}
	word, bit := &t.chunks[i].spent[counter%chunkCounters/64], uint64(1)<<(counter%64)
	fresh := *word&bit == 0
	*word |= bit
	return fresh
}

func (t *liveToken) highest(stream uint64) uint32 {
	end, _ := t.search(stream, ^uint32(0))
	if end == 0 || t.chunks[end-1].stream != stream {
		return 0
	}
	last := &t.chunks[end-1]
	word := chunkWords - 1
	for last.spent[word] == 0 { // a chunk has at least one bit set
		word--
	}
	return last.index*chunkCounters + uint32(word*64+bits.Len64(last.spent[word])-1)
}
