package wire

import (
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"sync"
)

// scratch is working memory for an HMAC. Whatever is passed to a hash.Hash
// moves to the heap, and allocating would cost more than the hashing.
type scratch struct {
	message []byte
	sum     [sha256.Size]byte
	// hashes are lent to one HMAC at a time, which has taken the first few.
	hashes [2]hash.Hash
	taken  int
}

var scratches = sync.Pool{New: func() any { return &scratch{hashes: [2]hash.Hash{sha256.New(), sha256.New()}} }}

func getScratch() *scratch { return scratches.Get().(*scratch) }

func (s *scratch) release() {
	if cap(s.message) <= 2*MaxTokenSize { // one huge URL must not stay in memory
		scratches.Put(s)
	}
}

// newHash gives hmac.New what sha256.New would: a hash in its initial state
// that nothing else uses.
func (s *scratch) newHash() hash.Hash {
	if s.taken == len(s.hashes) {
		return sha256.New()
	}
	h := s.hashes[s.taken]
	s.taken++
	h.Reset()
	return h
}

// mac returns the HMAC of s.message followed by tail. The next call overwrites
// the result, but may use it as its key.
func (s *scratch) mac(key, tail []byte) []byte {
	s.taken = 0
	h := hmac.New(s.newHash, key)
	h.Write(s.message)
	h.Write(tail)
	return h.Sum(s.sum[:0])
}
