package keyring

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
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
	both := ring(t, []string{"new", "old"})
	token, err := both.Reader().Read(unsigned)
	rig.OK(t, err)
	rig.Equal(t, []string{token.Subject, token.SessionID, both.JWT0(&token)}, []string{"u1", session, jwt0})
	_, err = ring(t, []string{"new"}, "old").Reader().Read(unsigned)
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

const minted = `{"sub":"u1","iat":1800000000,"exp":1800000900,"jti":"a","sid":"b","iss":"c","aud":"d","scope":"e f","cfp":"g"}`

func TestScannerReadsWhatMintWrites(t *testing.T) {
	claims, ok := scanClaims([]byte(minted))
	rig.Equal(t, ok, true)
	text, err := json.Marshal(claims)
	rig.OK(t, err)
	rig.Equal(t, string(text), minted)
}

func TestPayloadIsReadWholeWhetherOrNotItFitsTheStack(t *testing.T) {
	for size := range 2 * usualPayload {
		for _, tail := range []string{`}`, `,"own":1}`} { // the second is left to encoding/json
			scope := strings.Repeat("s", size)
			segment := wire.Encode([]byte(strings.NewReplacer("e f", scope, "}", tail).Replace(minted)))
			claims, ok := parseClaims(segment)
			rig.Equal(t, ok, true)
			rig.Equal(t, []string{claims.Subject, claims.Scope, claims.Cookie}, []string{"u1", scope, "g"})
			_, ok = parseClaims(segment[:8] + "\n" + segment[8:])
			rig.Equal(t, ok, false)
		}
	}
}

func FuzzScannerAgreesWithEncodingJSON(f *testing.F) {
	for _, change := range [][2]string{
		{"", ""}, {`u1`, `u\u0031`}, {`u1`, "u\xff"}, {`1800000900`, `0900`}, {`1800000900`, `1e9`}, {`1800000900`, `99999999999999999999`},
		{`}`, `,"SUB":"root"}`}, {`}`, `}}`}, {`,"iss":"c"`, ``}, {`"g"}`, `"g`}, {minted[18:], ``},
		{`,"jti"`, `,"otjwt_login":5,"jti"`}, {`}`, `,"otjwt_login":5}`},
	} {
		f.Add([]byte(strings.Replace(minted, change[0], change[1], 1)))
	}
	f.Fuzz(func(t *testing.T, raw []byte) {
		if scanned, ok := scanClaims(raw); ok {
			var decoded Claims
			rig.OK(t, json.Unmarshal(raw, &decoded))
			decoded.LoginTime = loginTimeOf(raw)
			rig.Equal(t, scanned, decoded)
		}
	})
}
