// Package keyring holds what is derived from the master secrets. It makes and
// reads JWT⁰, and encrypts stored keys.
package keyring

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"errors"
	"slices"

	"github.com/otjwt/otjwt/internal/mastersecret"
	"github.com/otjwt/otjwt/internal/wire"
)

const (
	sessionMACSize = 12
	// sealVersion leads every encrypted value: version ‖ kid ‖ nonce ‖ AES-GCM.
	sealVersion = 1
)

var errUnknownSeal = errors.New("a stored key is encrypted with a master secret that is not in Config.Secrets, or by a newer release")

// Ring holds what is derived from the master secrets, the writing one first.
// Each of them verifies tokens.
type Ring []*masterKey

type masterKey struct {
	readerKey
	signing    []byte
	signingMAC *wire.MACKey // the same key, for signing a JWT⁰ again
	sealer
	// inherited only decrypt, and only the writing key has any. They come from
	// text that can be guessed, such as a comment. If such a key verified tokens,
	// any user could put another subject or scope into a token of their own.
	inherited []sealer
}

type sealer struct {
	sealPrefix []byte
	aead       cipher.AEAD
}

// New takes at least one secret. What is guessable only decrypts.
func New(secrets, guessable []string) (Ring, error) {
	var ring Ring
	for i, text := range slices.Concat(secrets, guessable) {
		key, err := deriveMasterKey(text)
		if err != nil {
			return nil, err
		}
		if i < len(secrets) {
			ring = append(ring, key)
		} else {
			ring[0].inherited = append(ring[0].inherited, key.sealer)
		}
	}
	return ring, nil
}

func deriveMasterKey(secret string) (*masterKey, error) {
	kid, signing := mastersecret.KID(secret), mastersecret.Derive(secret, "signing", 32)
	k := &masterKey{
		readerKey: readerKey{kid: kid, header: encodeHeader(kid), session: wire.NewMACKey(mastersecret.Derive(secret, "sid", 32))},
		signing:   signing, signingMAC: wire.NewMACKey(signing),
		sealer: sealer{sealPrefix: append([]byte{sealVersion}, kid...)},
	}
	block, err := aes.NewCipher(mastersecret.Derive(secret, "sealing", 32))
	if err != nil {
		return nil, err
	}
	k.aead, err = cipher.NewGCMWithRandomNonce(block)
	return k, err
}

// Reader returns a reader with the ring's secrets in the ring's order.
func (r Ring) Reader() (reader Reader) {
	for _, k := range r {
		reader = append(reader, k.readerKey)
	}
	return reader
}

// sid returns the claim for a session: its id, then a MAC. The MAC is made
// anew with each JWT⁰, so a session outlives the secret that it began under.
func sid(key *wire.MACKey, sessionID string) string {
	return key.Append(sessionID, "", sessionMACSize)
}

func isSID(key *wire.MACKey, claim, sessionID string) bool {
	return key.Appended(claim, sessionID, "", sessionMACSize)
}

// Seal encrypts a secret so that it opens only for the row that binding names.
func (r Ring) Seal(secret, binding []byte) []byte {
	return r[0].aead.Seal(bytes.Clone(r[0].sealPrefix), nil, secret, binding)
}

// Open reverses Seal.
func (r Ring) Open(sealed, binding []byte) ([]byte, error) {
	for _, k := range r {
		if k.made(sealed) {
			return k.open(sealed, binding)
		}
	}
	for _, s := range r[0].inherited {
		if s.made(sealed) {
			return s.open(sealed, binding)
		}
	}
	return nil, errUnknownSeal
}

func (s sealer) made(sealed []byte) bool { return bytes.HasPrefix(sealed, s.sealPrefix) }

func (s sealer) open(sealed, binding []byte) ([]byte, error) {
	secret, err := s.aead.Open(nil, nil, sealed[len(s.sealPrefix):], binding)
	if err != nil {
		return nil, errors.New("a stored key is damaged, or was copied from another row")
	}
	return secret, nil
}

// Reseal moves a value to the first master secret.
func (r Ring) Reseal(sealed *[]byte, binding []byte) (changed bool, err error) {
	if r[0].made(*sealed) {
		return false, nil
	}
	secret, err := r.Open(*sealed, binding)
	if err != nil {
		return false, err
	}
	*sealed = r.Seal(secret, binding)
	return true, nil
}
