package wire

import (
	"crypto/sha256"
	"crypto/subtle"
	"hash"
	"sync"
)

// scratch is working memory for signing: allocating would cost as much as the hashing.
type scratch struct {
	message []byte
	hash    hash.Hash
	block   [sha256.BlockSize + sha256.Size]byte // a padded key, then the inner hash
}

var scratches = sync.Pool{New: func() any { return &scratch{hash: sha256.New()} }}

func getScratch() *scratch { return scratches.Get().(*scratch) }

func (s *scratch) release() {
	if cap(s.message) <= 2*MaxTokenSize { // one huge URL must not stay in memory
		scratches.Put(s)
	}
}

var innerPad, outerPad = pad(0x36), pad(0x5c)

func pad(b byte) (p [sha256.BlockSize]byte) {
	for i := range p {
		p[i] = b
	}
	return p
}

// mac returns the HMAC-SHA256 (RFC 2104) of s.message followed by tail. crypto/hmac
// allocates for each new key, and every request has one. A test holds the two equal.
func (s *scratch) mac(key, tail []byte) (sum [sha256.Size]byte) {
	var padded [sha256.BlockSize]byte
	if len(key) > len(padded) {
		sum = sha256.Sum256(key)
		key = sum[:]
	}
	copy(padded[:], key)
	keyBlock := s.block[:sha256.BlockSize]

	subtle.XORBytes(keyBlock, padded[:], innerPad[:])
	s.hash.Reset()
	s.hash.Write(keyBlock)
	s.hash.Write(s.message)
	s.hash.Write(tail)
	s.hash.Sum(keyBlock) // appends

	subtle.XORBytes(keyBlock, padded[:], outerPad[:])
	s.hash.Reset()
	s.hash.Write(s.block[:])
	return [sha256.Size]byte(s.hash.Sum(s.block[:0]))
}
