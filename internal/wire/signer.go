package wire

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"strings"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/hotp"
)

const (
	// TOTPStepMillis is the length of a step in totp mode.
	TOTPStepMillis = 30_000
	// HOTPWindow is how far from the highest accepted counter a server looks.
	HOTPWindow = 64
)

// Signer makes the one-time signatures of one JWT⁰ for one origin. Client and
// server run the same code: the server signs too, and compares. It is safe
// for concurrent use.
type Signer struct {
	jwt0 string
	seed [sha256.Size]byte
}

// NewSigner derives the seed from K. The Signer does not keep K.
func NewSigner(key []byte, origin, jwt0 string) Signer {
	return SignerFromSeed(Seed(key, origin, jwt0), jwt0)
}

// Seed returns what signs for one origin and one JWT⁰.
func Seed(key []byte, origin, jwt0 string) [sha256.Size]byte {
	return macFields(key, "otjwt/1 seed", origin, jwt0)
}

// SignerFromSeed is NewSigner for a server that has the seed but not K.
func SignerFromSeed(seed [sha256.Size]byte, jwt0 string) Signer {
	return Signer{jwt0: jwt0, seed: seed}
}

// BodyTag returns the tag of a covered body.
func (s *Signer) BodyTag(body []byte) [tagSize]byte {
	work := getScratch()
	defer work.release()
	work.message = appendField(work.message[:0], "otjwt/1 body")
	sum := work.mac(s.seed[:], body)
	return [tagSize]byte(sum[:])
}

// Sign returns the proof for one request in request mode.
func (s *Signer) Sign(c Factor, t Target) Proof {
	work := getScratch()
	defer work.release()
	otp := s.requestOTP(work, &c, t)
	return Proof{Factor: c, Signature: s.signWith(work, otp[:])}
}

func (s *Signer) requestOTP(work *scratch, c *Factor, t Target) [sha256.Size]byte {
	var factor [factorSize + tagSize]byte
	m := appendField(work.message[:0], "otjwt/1 otp")
	m = appendField(m, c.appendTo(factor[:0]))
	m = appendField(m, t.Method)
	// The path's length is known only once it has been decoded.
	start := len(m) + 4
	m = appendPath(append(m, 0, 0, 0, 0), t.Path)
	binary.BigEndian.PutUint32(m[start-4:], uint32(len(m)-start))
	work.message = appendField(m, t.Query)
	return work.mac(s.seed[:], nil)
}

// SignCounter returns the proof for a counter in hotp mode or for a time step
// in totp mode: RFC 6238 is RFC 4226 with the step as its counter.
func (s *Signer) SignCounter(counter uint64) Proof {
	work := getScratch()
	defer work.release()
	return Proof{Signature: s.signWith(work, []byte(s.counterOTP(counter)))}
}

func (s *Signer) counterOTP(counter uint64) string {
	code, err := hotp.GenerateCodeCustom(base32.StdEncoding.EncodeToString(s.seed[:]), counter,
		hotp.ValidateOpts{Digits: otp.DigitsEight, Algorithm: otp.AlgorithmSHA256})
	if err != nil {
		// Only bad base32 fails, and going on would sign with an empty key.
		panic("otjwt: " + err.Error())
	}
	return code
}

// signWith is equation (1).
func (s *Signer) signWith(work *scratch, password []byte) [sha256.Size]byte {
	work.message = append(work.message[:0], s.jwt0...)
	return work.mac(password, nil)
}

// Authorization returns the header value for p: the scheme, then equation (2).
func (s *Signer) Authorization(p Proof) string {
	work := getScratch()
	defer work.release()
	m := append(work.message[:0], Scheme+" "...)
	m = append(m, s.jwt0[:strings.LastIndexByte(s.jwt0, '.')+1]...)
	work.message = p.appendTo(m)
	return string(work.message)
}

// Matches compares the signatures of two proofs in constant time.
func (p *Proof) Matches(want Proof) bool { return hmac.Equal(p.Signature[:], want.Signature[:]) }

// LoginProof proves possession of K at /login. C must have FormEmpty.
func LoginProof(key []byte, origin, keyID string, c Factor) Proof {
	sum := macFields(key, "otjwt/1 login", origin, keyID, string(c.appendTo(nil)))
	return Proof{Factor: c, Signature: sum}
}

// Encode reverses ParseProof.
func (p Proof) Encode() string { return string(p.appendTo(nil)) }

// NextKey returns the successor K' of a device key.
func NextKey(key, salt []byte) []byte {
	next := macFields(key, "otjwt/1 rotate", string(salt))
	return next[:]
}
