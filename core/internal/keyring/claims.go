package keyring

import (
	"bytes"
	"encoding/json"

	"github.com/otjwt/otjwt/internal/wire"
)

// A payload of up to so many bytes is read on the stack.
const usualPayload = 512

func parseClaims(segment string) (Claims, bool) {
	var room [usualPayload]byte
	raw, ok := wire.DecodeInto(room[:], segment)
	if !ok {
		return Claims{}, false
	}
	if claims, ok := scanClaims(raw); ok {
		return claims, true
	}
	claims := new(Claims)
	err := json.Unmarshal(bytes.Clone(raw), claims) // the copy lets room stay on the stack
	claims.LoginTime = loginTimeOf(raw)
	return *claims, err == nil
}

func loginTimeOf(payload []byte) int64 {
	head, _, _ := bytes.Cut(payload, []byte(idMember))
	if at := bytes.Index(head, []byte(loginMember)); at >= 0 {
		return (&scanner{raw: head[at:]}).number(loginMember)
	}
	return 0
}

// scanClaims reads a payload as Mint writes it, several times faster than
// encoding/json does. It gives up on escapes, on the application's own claims, and on
// anything else, so that the two never disagree.
func scanClaims(raw []byte) (c Claims, ok bool) {
	s := scanner{raw: raw}
	subject := s.text(`{"sub":"`, true)
	c.IssuedAt, c.Expires = s.number(`,"iat":`), s.number(`,"exp":`)
	if s.has(loginMember) {
		c.LoginTime = s.number(loginMember)
	}
	id, sid := s.text(idMember, true), s.text(`,"sid":"`, true)
	issuer, audience := s.text(`,"iss":"`, false), s.text(`,"aud":"`, false)
	scope, cookie := s.text(`,"scope":"`, false), s.text(`,"cfp":"`, false)
	if s.failed || string(s.raw) != "}" {
		return Claims{}, false
	}
	// One allocation holds them all.
	parts := [...][]byte{subject, id, sid, issuer, audience, scope, cookie}
	joined := make([]byte, 0, usualPayload)
	for _, part := range parts {
		joined = append(joined, part...)
	}
	all := string(joined)
	for i, field := range [...]*string{&c.Subject, &c.ID, &c.SID, &c.Issuer, &c.Audience, &c.Scope, &c.Cookie} {
		*field, all = all[:len(parts[i])], all[len(parts[i]):]
	}
	return c, true
}

type scanner struct {
	raw    []byte // what is left
	failed bool
}

func (s *scanner) has(prefix string) bool {
	return len(s.raw) >= len(prefix) && string(s.raw[:len(prefix)]) == prefix
}

func (s *scanner) skip(prefix string) bool {
	found := s.has(prefix)
	if found {
		s.raw = s.raw[len(prefix):]
	}
	return found
}

// text reads printable ASCII up to the closing quote.
func (s *scanner) text(prefix string, required bool) []byte {
	if !s.skip(prefix) {
		s.failed = s.failed || required
		return nil
	}
	for i, c := range s.raw {
		if c == '"' {
			value := s.raw[:i]
			s.raw = s.raw[i+1:]
			return value
		}
		if c < ' ' || c > '~' || c == '\\' {
			break
		}
	}
	s.failed = true
	return nil
}

// number reads a positive integer of up to 15 digits.
func (s *scanner) number(prefix string) (n int64) {
	const mostDigits = 15
	found, digits := s.skip(prefix), 0
	for ; digits < min(len(s.raw), mostDigits) && '0' <= s.raw[digits] && s.raw[digits] <= '9'; digits++ {
		n = 10*n + int64(s.raw[digits]-'0')
	}
	s.failed = s.failed || !found || digits == 0 || s.raw[0] == '0'
	s.raw = s.raw[digits:]
	return n
}
