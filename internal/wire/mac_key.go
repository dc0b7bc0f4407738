package wire

import (
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"sync"
)

// MACKey is an HMAC-SHA256 key that is used again and again. A reused crypto/hmac
// hashes its key only once. It is safe for concurrent use.
type MACKey struct{ states sync.Pool }

type macState struct {
	hash hash.Hash
	text []byte
	sum  [sha256.Size]byte
}

// NewMACKey keeps key.
func NewMACKey(key []byte) *MACKey {
	return &MACKey{sync.Pool{New: func() any { return &macState{hash: hmac.New(sha256.New, key)} }}}
}

// Append appends the first size bytes of message's MAC to message, as base64url
// behind a separator.
func (k *MACKey) Append(message, separator string, size int) string {
	state := k.states.Get().(*macState)
	defer k.states.Put(state)
	return string(state.appendMAC(message, separator, size))
}

// Appended reports, in constant time, whether text is what Append returns.
func (k *MACKey) Appended(text, message, separator string, size int) bool {
	state := k.states.Get().(*macState)
	defer k.states.Put(state)
	return hmac.Equal(state.appendMAC(message, separator, size), []byte(text))
}

func (s *macState) appendMAC(message, separator string, size int) []byte {
	s.text = append(s.text[:0], message...)
	s.hash.Reset()
	s.hash.Write(s.text)
	s.text = b64.AppendEncode(append(s.text, separator...), s.hash.Sum(s.sum[:0])[:size])
	return s.text
}
