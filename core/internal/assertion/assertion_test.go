package assertion

import (
	"strconv"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core/internal/keyring"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

var start = time.Unix(1_800_000_000, 0)

func newSigner(t *testing.T) *Signer {
	s, err := NewSigner("issuer", []string{"0123456789abcdefghijklmnopqrstuvwxyzABCDEFG="})
	rig.OK(t, err)
	return s
}

func sign(t *testing.T, s *Signer, what Statement, claims string) string {
	text, err := s.Assert(start, what, func() (keyring.Token, error) {
		return keyring.Token{Unsigned: "header." + wire.Encode([]byte(claims))}, nil
	})
	rig.OK(t, err)
	return text
}

func TestAssertionLeavesOutWhatBindsItsToken(t *testing.T) {
	text := sign(t, newSigner(t), Statement{}, `{"cfp":"hash","jti":"id","scope":"admin","tenant":"acme"}`)
	for name, want := range map[string]string{"cfp": "", "jti": "", "scope": "", "tenant": "acme"} {
		rig.Equal(t, wire.TextClaim(text, name), want)
	}
}

func TestAssertionIsNotReusedForAnAudienceAndScopeThatJoinAlike(t *testing.T) {
	s := newSigner(t)
	for _, what := range []Statement{{Audience: "orders", Scope: "admin"}, {Audience: "ordersadmin"}} {
		text := sign(t, s, what, "{}")
		rig.Equal(t, Statement{Audience: wire.TextClaim(text, "aud"), Scope: wire.TextClaim(text, "scope")}, what)
	}
}

func TestAssertionsThatAreKeptAreBoundedAndSwept(t *testing.T) {
	s := newSigner(t)
	count := func() (n int) {
		s.kept.Sweep(0, func(*kept) { n++ })
		return n
	}
	for i := range mostKept + 1 {
		s.kept.Update(strconv.Itoa(i), 0, func(*kept, bool) *kept { return &kept{until: start.UnixMilli()} })
	}
	rig.Equal(t, []bool{count() > 0, count() <= mostKept}, []bool{true, true})
	s.Sweep(start)
	rig.Equal(t, count(), 0)
}
