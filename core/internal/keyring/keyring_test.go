package keyring

import (
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func ring(t *testing.T, secrets []string, guessable ...string) Ring {
	r, err := New(secrets, guessable)
	rig.OK(t, err)
	return r
}

func TestTokenIsReadOnlyByARingWithItsSecret(t *testing.T) {
	session := ids.New()
	jwt0, err := ring(t, []string{"old"}).Mint(session, Claims{Subject: "u1", Expires: 1, ID: ids.New()}, []byte(`{"tenant":"a"}`))
	rig.OK(t, err)
	unsigned := jwt0[:strings.LastIndexByte(jwt0, '.')]
	token, err := ring(t, []string{"new", "old"}).Read(unsigned)
	rig.OK(t, err)
	rig.Equal(t, []string{token.Subject, token.SessionID, token.JWT0()}, []string{"u1", session, jwt0})
	_, err = ring(t, []string{"new"}, "old").Read(unsigned)
	rig.Equal(t, refusal.Has(err, protocol.CodeSessionEnded), true)
}

func TestSealedValueOpensOnlyForItsRow(t *testing.T) {
	sealed, next := ring(t, []string{"old"}).Seal([]byte("K"), []byte("row")), ring(t, []string{"new"}, "old")
	_, err := next.Open(sealed, []byte("other row"))
	rig.Contains(t, err, "another row")
	_, err = ring(t, []string{"new"}).Open(sealed, []byte("row"))
	rig.Is(t, err, errUnknownSeal)
	for _, want := range []bool{true, false} {
		changed, err := next.Reseal(&sealed, []byte("row"))
		rig.OK(t, err)
		rig.Equal(t, changed, want)
	}
	opened, err := ring(t, []string{"new"}).Open(sealed, []byte("row"))
	rig.OK(t, err)
	rig.Equal(t, string(opened), "K")
}
