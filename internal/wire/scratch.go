package wire

import (
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"sync"
)

// scratch is working memory for signing. Whatever is passed to a hash.Hash
// moves to the heap, and allocating would cost as much as the hashing.
type scratch struct {
	message []byte
	sum     [sha256.Size]byte
	// A busy session's seed stays the same; no other key should displace it.
	bySeed, byOther hmacSlot
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

func getScratch() *scratch { return scratches.Get().(*scratch) }

func (s *scratch) release() {
	if cap(s.message) <= 2*MaxTokenSize { // one huge URL must not stay in memory
		scratches.Put(s)
	}
}

// hmacSlot holds one HMAC at a time.
type hmacSlot struct {
	mac hash.Hash
	key []byte
	// hashes are lent to mac, which has taken the first few.
	hashes [2]hash.Hash
	taken  int
}

// keyed returns an HMAC in its initial state, and ends the life of the last
// one. With the same key as last time, it skips setting the key up.
func (s *hmacSlot) keyed(key []byte) hash.Hash {
	if s.mac != nil && hmac.Equal(s.key, key) {
		s.mac.Reset()
		return s.mac
	}
	s.key, s.taken = append(s.key[:0], key...), 0
	s.mac = hmac.New(s.newHash, s.key)
	return s.mac
}

// newHash gives hmac.New what sha256.New would: a hash in its initial state
// that nothing else uses.
func (s *hmacSlot) newHash() hash.Hash {
	if s.taken == len(s.hashes) {
		return sha256.New()
	}
	h := &s.hashes[s.taken]
	s.taken++
	if *h == nil {
		*h = sha256.New()
	}
	(*h).Reset()
	return *h
}

// finish returns the HMAC of s.message followed by tail. The next call
// overwrites the result.
func (s *scratch) finish(mac hash.Hash, tail []byte) []byte {
	mac.Write(s.message)
	mac.Write(tail)
	return mac.Sum(s.sum[:0])
}
