// Package known holds what a server has learnt of a JWT⁰, checks signatures with
// it, and remembers it for the next request.
package known

import (
	"crypto/sha256"
	"strings"

	"github.com/otjwt/otjwt/core/internal/share"
	"github.com/otjwt/otjwt/core/internal/spent"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

// Token is the outcome of steps 2 and 3 for one JWT⁰. Header and payload are the
// same on every request, so remembering it leaves two HMACs to do. It holds seeds
// but not K, and never changes once it is in a Cache.
type Token struct {
	Forget  int64        // Unix ms
	Expires int64        // Unix ms
	Live    *spent.Token // nil unless the ledger offers it
	signers []wire.Signer
	// firstSigner is the room for signers if there is one origin. With many
	// sessions, each pointer that a request follows is a miss in the CPU's cache.
	firstSigner [1]wire.Signer
	Mode        protocol.Mode
	Ref         spent.Ref
	Cookie      string        // the cfp claim
	Foreign     bool          // iss or aud is not this server's
	account     share.Account // in the cache's budget
	// unsigned is the cache's key. It shares the memory of JWT⁰, not the request's.
	unsigned  string
	Subject   string
	KeyID     string
	KeyKind   protocol.KeyKind
	Scope     string
	LoginTime int64 // Unix ms, or 0
}

// AddOrigin gives t the seed of the next origin, which is named by its index afterwards.
func (t *Token) AddOrigin(jwt0 string, seed [sha256.Size]byte) {
	if t.signers == nil {
		t.unsigned, t.signers = jwt0[:strings.LastIndexByte(jwt0, '.')], t.firstSigner[:0]
	}
	t.signers = append(t.signers, wire.SignerFromSeed(seed, jwt0))
}
