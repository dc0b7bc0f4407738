// Package box seals, for one origin, what a server needs in order to verify the
// requests of one JWT⁰ without the store. K is not in it: its seed signs for that
// origin and that JWT⁰ alone.
package box

import (
	"crypto/cipher"
	"crypto/fips140"
	"crypto/sha256"
	"slices"
	"sync"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/otjwt/otjwt/core/internal/spent"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/mastersecret"
	"github.com/otjwt/otjwt/internal/verifierkey"
	"github.com/otjwt/otjwt/internal/wire"
)

// version leads every box. Then comes the encrypted seed ‖ signature ‖ store ‖ mode ‖ kind ‖ key id.
const version = 1

const fixedBytes = 2*sha256.Size + len(Store{}) + 2

// A box holds an index into these, so they may only grow.
var (
	modes = []protocol.Mode{protocol.ModeRequest, protocol.ModeTOTP, protocol.ModeHOTP}
	kinds = []protocol.KeyKind{protocol.KeyDevice, protocol.KeyService, protocol.KeySession}
)

// Store stands for the store that holds a session. It is zero for one without an id.
// With more bytes, Redis would no longer pack a session's entry tightly.
type Store [6]byte

// StoreOf takes the id of a core.IdentifiedStore.
func StoreOf(id string) Store {
	sum := sha256.Sum256(wire.Fields("otjwt/1 store", id))
	return Store(sum[:])
}

// MayBe is false only if both stores are known, and differ.
func (s Store) MayBe(other Store) bool { return s == other || s == Store{} || other == Store{} }

// Contents is what a token's header and payload do not tell.
type Contents struct {
	Seed      [sha256.Size]byte
	Signature [sha256.Size]byte // of JWT⁰
	Store     Store
	Mode      protocol.Mode
	KeyKind   protocol.KeyKind
	KeyID     string
}

// Forbidden reports that no Key can be made, because Go allows only the ciphers of FIPS 140.
func Forbidden() bool { return fips140.Enforced() }

// Key seals and opens the boxes of one origin under one master secret.
type Key struct {
	Origin string
	Name   string // of its boxes in the ledger
	aead   cipher.AEAD
}

// OwnKeys are for origins whose servers hold the master secret. No verifier key
// equals one, so none that is handed out by mistake opens or forges their boxes.
func OwnKeys(master string, origins []string) (keys Keys) {
	for _, origin := range origins {
		keys = append(keys, newKey("own", origin, mastersecret.Derive(master, "box key "+origin, chacha20poly1305.KeySize)))
	}
	return keys
}

// ServiceKey is for an origin whose servers only verify.
func ServiceKey(key verifierkey.Key, origin string) Key {
	return newKey("service", origin, key.Secret())
}

func newKey(holder, origin string, secret []byte) Key {
	aead, err := chacha20poly1305.NewX(secret)
	if err != nil {
		panic("otjwt: " + err.Error()) // the key has the right size, and callers ask Forbidden
	}
	sum := sha256.Sum256(wire.Fields(holder, origin))
	return Key{Origin: origin, Name: wire.Encode(sum[:])[:6], aead: aead}
}

// scratch is working memory: whatever is handed to a cipher.AEAD lives on the heap.
type scratch struct {
	// nonce is the token's id: 128 random bits, under which a key seals only once.
	nonce    [chacha20poly1305.NonceSizeX]byte
	unsigned []byte
	plain    [spent.MaxBoxBytes]byte
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

func scratchFor(unsigned, tokenID string) *scratch {
	s := scratches.Get().(*scratch)
	*s = scratch{unsigned: append(s.unsigned[:0], unsigned...)}
	copy(s.nonce[:], tokenID)
	return s
}

// Seal binds a box to a token's header and payload. It returns nil for contents
// that no box can hold.
func (k Key) Seal(c *Contents, unsigned, tokenID string) []byte {
	mode, kind := slices.Index(modes, c.Mode), slices.Index(kinds, c.KeyKind)
	if mode < 0 || kind < 0 || 1+fixedBytes+len(c.KeyID)+k.aead.Overhead() > spent.MaxBoxBytes {
		return nil
	}
	plain := slices.Concat(c.Seed[:], c.Signature[:], c.Store[:], []byte{byte(mode), byte(kind)}, []byte(c.KeyID))
	work := scratchFor(unsigned, tokenID)
	defer scratches.Put(work)
	return k.aead.Seal([]byte{version}, work.nonce[:], plain, work.unsigned)
}

// Open reports whether box was sealed with k for that very header and payload.
func (k Key) Open(box []byte, unsigned, tokenID string) (c Contents, ok bool) {
	if len(box) == 0 || box[0] != version {
		return c, false
	}
	work := scratchFor(unsigned, tokenID)
	defer scratches.Put(work)
	plain, err := k.aead.Open(work.plain[:0], work.nonce[:], box[1:], work.unsigned)
	if err != nil || len(plain) < fixedBytes {
		return c, false
	}
	mode, kind := int(plain[fixedBytes-2]), int(plain[fixedBytes-1])
	if mode >= len(modes) || kind >= len(kinds) {
		return c, false
	}
	c.Mode, c.KeyKind, c.KeyID = modes[mode], kinds[kind], string(plain[fixedBytes:])
	copy(c.Seed[:], plain)
	copy(c.Signature[:], plain[sha256.Size:])
	copy(c.Store[:], plain[2*sha256.Size:])
	return c, true
}
