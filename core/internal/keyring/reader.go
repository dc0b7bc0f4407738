package keyring

import (
	"errors"
	"slices"
	"strings"

	"github.com/golang-jwt/jwt/v5"

	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

// Reader reads a token's header and payload. It can make no token.
type Reader []readerKey

type readerKey struct {
	kid    string
	header string // the first segment of its tokens
	// session checks a sid, which spares an invented token its look-up. A service
	// that only verifies has none.
	session *wire.MACKey
}

// NewReader returns a reader for the tokens of those master secrets.
func NewReader(kids []string) (r Reader) {
	for _, kid := range kids {
		r = append(r, readerKey{kid: kid, header: encodeHeader(kid)})
	}
	return r
}

// Token is a header and payload that name a session. Nothing in it is to be trusted
// before a signature has been checked.
type Token struct {
	Claims
	SessionID string
	Unsigned  string
	Master    int // the place of its kid in the Reader
}

// Read is step 2 of verifying, and what can be done of step 3 without a look-up.
func (r Reader) Read(unsigned string) (t Token, err error) {
	header, segment, _ := strings.Cut(unsigned, ".")
	master := slices.IndexFunc(r, func(k readerKey) bool { return k.header == header })
	if master < 0 {
		return t, r.refuseHeader(unsigned)
	}
	claims, ok := parseClaims(segment)
	if !ok {
		return t, malformed()
	}
	if claims.Subject == "" || !wire.ValidTime(claims.Expires) || !ids.Valid(claims.ID) {
		return t, refusal.New(protocol.CodeInvalidToken, "the token lacks a proper sub, exp or jti")
	}
	id, key := claims.SID[:min(len(claims.SID), ids.Length)], r[master].session
	if !ids.Valid(id) || key != nil && !isSID(key, claims.SID, id) {
		return t, refusal.SessionEnded(errors.New("the token's sid was not made here"))
	}
	return Token{Claims: claims, SessionID: id, Unsigned: unsigned, Master: master}, nil
}

var parser = jwt.NewParser(jwt.WithStrictDecoding())

func malformed() error {
	// The parser's own error may quote the token, so it goes no further.
	return refusal.New(protocol.CodeInvalidToken, "the token's header or payload is not well formed")
}

// refuseHeader finds the right words for a header that no key of ours writes.
func (r Reader) refuseHeader(unsigned string) error {
	token, _, err := parser.ParseUnverified(unsigned+".", new(Claims))
	if err != nil {
		return malformed()
	}
	_, critical := token.Header["crit"]
	if token.Method != jwt.SigningMethodHS256 || token.Header["typ"] != tokenType || critical {
		return refusal.New(protocol.CodeInvalidToken, "the token must have alg HS256, typ "+tokenType+" and no crit")
	}
	if slices.ContainsFunc(r, func(k readerKey) bool { return token.Header["kid"] == k.kid }) {
		return refusal.New(protocol.CodeInvalidToken, "the token's header has been changed")
	}
	return refusal.SessionEnded(errors.New("the token's kid belongs to none of Config.Secrets, or of Config.VerifierKeys"))
}
