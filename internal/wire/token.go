package wire

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"strings"
)

const (
	// Scheme is the Authorization scheme and the grant's token_type.
	Scheme = "OTJWT"
	// MaxTokenSize bounds a token as it travels.
	MaxTokenSize = 8 << 10
	// MaxJWT0Size leaves room for the longest signature segment, which is 47
	// characters longer than that of JWT⁰.
	MaxJWT0Size = MaxTokenSize - 47

	factorSize   = 19
	tagSize      = 16
	maxProofSize = factorSize + tagSize + sha256.Size
)

// Form says how a request token treats the body.
type Form byte

// The forms of C. A totp or hotp token has no C, and so FormNone.
const (
	FormNone Form = iota
	FormEmpty
	FormCovered
	FormUncovered
)

// Factor is the moving factor C.
type Factor struct {
	Time    int64 // Unix ms
	Stream  uint64
	Counter uint32
	Form    Form
	Tag     [tagSize]byte // FormCovered only
}

func (c *Factor) appendTo(dst []byte) []byte {
	dst = binary.BigEndian.AppendUint64(dst, uint64(c.Form)<<56|uint64(c.Time)<<16>>8)
	dst = binary.BigEndian.AppendUint64(dst[:len(dst)-1], c.Stream)
	dst = binary.BigEndian.AppendUint32(dst, c.Counter)
	if c.Form == FormCovered {
		dst = append(dst, c.Tag[:]...)
	}
	return dst
}

// Proof is a token's last segment, or a login proof: C, then a signature.
type Proof struct {
	Factor
	Signature [sha256.Size]byte
}

// Errors of ParseToken and ParseProof. None quotes its input.
var (
	errTokenSize = errors.New("the token is longer than 8 KiB")
	errSegments  = errors.New("the token does not have three segments")
	errProof     = errors.New("the signature is not well formed")
)

// ParseProof decodes b64(C ‖ signature), or a bare signature as FormNone.
func ParseProof(text string) (Proof, error) {
	var p Proof
	var raw [maxProofSize]byte
	if len(text) > b64.EncodedLen(maxProofSize) {
		return p, errProof
	}
	n, err := b64.Decode(raw[:], []byte(text))
	if err != nil || b64.EncodedLen(n) != len(text) {
		return p, errProof
	}
	switch form := Form(raw[0]); {
	case n == sha256.Size:
	case n == factorSize+sha256.Size && (form == FormEmpty || form == FormUncovered),
		n == maxProofSize && form == FormCovered:
		p.Form = form
		p.Time = int64(binary.BigEndian.Uint64(raw[:]) << 8 >> 16)
		p.Stream = binary.BigEndian.Uint64(raw[7:])
		p.Counter = binary.BigEndian.Uint32(raw[15:])
		copy(p.Tag[:], raw[factorSize:n-sha256.Size])
	default:
		return p, errProof
	}
	copy(p.Signature[:], raw[n-sha256.Size:])
	return p, nil
}

func (p *Proof) appendTo(dst []byte) []byte {
	raw := make([]byte, 0, maxProofSize)
	if p.Form != FormNone {
		raw = p.Factor.appendTo(raw)
	}
	return b64.AppendEncode(dst, append(raw, p.Signature[:]...))
}

// Token is a JWTⁱ taken apart. Nothing in it has been verified.
type Token struct {
	// Unsigned is header "." payload, the same in every token of one JWT⁰.
	Unsigned string
	Proof
}

// ParseToken splits a token without reading its header or payload.
func ParseToken(text string) (Token, error) {
	if len(text) > MaxTokenSize {
		return Token{}, errTokenSize
	}
	first := strings.IndexByte(text, '.')
	second := strings.IndexByte(text[first+1:], '.')
	if first <= 0 || second <= 0 {
		return Token{}, errSegments
	}
	end := first + 1 + second
	proof, err := ParseProof(text[end+1:])
	return Token{Unsigned: text[:end], Proof: proof}, err
}

// JoinJWT puts a signature behind a header and payload.
func JoinJWT(unsigned string, signature [sha256.Size]byte) string {
	var room [2 * sha256.Size]byte
	return unsigned + "." + string(b64.AppendEncode(room[:0], signature[:]))
}

// CutScheme returns what follows "OTJWT" in an Authorization or
// WWW-Authenticate value.
func CutScheme(value string) (rest string, found bool) {
	scheme, rest, _ := strings.Cut(value, " ")
	if !strings.EqualFold(scheme, Scheme) {
		return "", false
	}
	return strings.TrimLeft(rest, " "), true
}
