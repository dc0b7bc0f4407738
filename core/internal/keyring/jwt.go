package keyring

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/golang-jwt/jwt/v5"

	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

const tokenType = "otjwt+jwt"

// unvalidated is nil and only satisfies golang-jwt, whose validator never runs:
// the protocol has its own order of checks, and renews expired tokens.
type unvalidated = jwt.Claims

// Claims are those of JWT⁰ that otjwt itself reads.
type Claims struct {
	unvalidated `json:"-"`

	Subject  string `json:"sub"`
	IssuedAt int64  `json:"iat"`
	Expires  int64  `json:"exp"`
	ID       string `json:"jti"`
	SID      string `json:"sid"`
	Issuer   string `json:"iss,omitempty"`
	Audience string `json:"aud,omitempty"`
	Scope    string `json:"scope,omitempty"`
	Cookie   string `json:"cfp,omitempty"`
}

// fullPayload adds the application's claims, which the caller has checked.
type fullPayload struct {
	Claims
	custom json.RawMessage
}

func (p fullPayload) MarshalJSON() ([]byte, error) {
	own, err := json.Marshal(p.Claims)
	if err != nil || len(p.custom) == 0 {
		return own, err
	}
	own[len(own)-1] = ','
	return append(own, p.custom[1:]...), nil
}

// Mint makes a JWT⁰ for a session. It fills in the sid.
func (r Ring) Mint(sessionID string, claims Claims, custom json.RawMessage) (string, error) {
	master := r[0]
	claims.SID = master.sid(sessionID)
	token := jwt.NewWithClaims(jwt.SigningMethodHS256, fullPayload{Claims: claims, custom: custom})
	token.Header["typ"], token.Header["kid"] = tokenType, master.kid
	jwt0, err := token.SignedString(master.signing)
	if err == nil && len(jwt0) > wire.MaxJWT0Size {
		return "", fmt.Errorf("otjwt: scopes and claims make a token of %d bytes; the most is %d", len(jwt0), wire.MaxJWT0Size)
	}
	return jwt0, err
}

// encodeHeader returns the header as golang-jwt writes it in Mint.
func encodeHeader(kid string) string {
	return wire.Encode([]byte(`{"alg":"HS256","kid":"` + kid + `","typ":"` + tokenType + `"}`))
}

var parser = jwt.NewParser(jwt.WithStrictDecoding())

func malformed() error {
	// The parser's own error may quote the token, so it goes no further.
	return refusal.New(protocol.CodeInvalidToken, "the token's header or payload is not well formed")
}

// Token is a header and payload that name a session of this deployment. Nothing
// else in it is to be trusted before its signature has been checked.
type Token struct {
	Claims
	SessionID string

	unsigned string
	master   *masterKey
}

// JWT0 signs header and payload again with HS256, which gives JWT⁰ back.
func (t *Token) JWT0() string { return wire.AppendMAC(t.master.signing, t.unsigned, ".", sha256.Size) }

// Read is step 2 of verifying, and what can be done of step 3 without the store.
func (r Ring) Read(unsigned string) (*Token, error) {
	header, segment, _ := strings.Cut(unsigned, ".")
	i := slices.IndexFunc(r, func(k *masterKey) bool { return k.header == header })
	if i < 0 {
		return nil, r.refuseHeader(unsigned)
	}
	t := &Token{unsigned: unsigned, master: r[i]}
	if raw, ok := wire.Decode(segment); !ok || json.Unmarshal(raw, &t.Claims) != nil {
		return nil, malformed()
	}
	if t.Subject == "" || !wire.ValidTime(t.Expires) || !ids.Valid(t.ID) {
		return nil, refusal.New(protocol.CodeInvalidToken, "the token lacks a proper sub, exp or jti")
	}
	var ours bool
	if t.SessionID, ours = t.master.sessionID(t.SID); !ours {
		return nil, refusal.SessionEnded(errors.New("the token's sid was not made here"))
	}
	return t, nil
}

// refuseHeader finds the right words for a header that no key of ours writes.
func (r Ring) refuseHeader(unsigned string) error {
	token, _, err := parser.ParseUnverified(unsigned+".", new(Claims))
	if err != nil {
		return malformed()
	}
	_, critical := token.Header["crit"]
	if token.Method != jwt.SigningMethodHS256 || token.Header["typ"] != tokenType || critical {
		return refusal.New(protocol.CodeInvalidToken, "the token must have alg HS256, typ "+tokenType+" and no crit")
	}
	if slices.ContainsFunc(r, func(k *masterKey) bool { return token.Header["kid"] == k.kid }) {
		return refusal.New(protocol.CodeInvalidToken, "the token's header has been changed")
	}
	return refusal.SessionEnded(errors.New("the token's kid belongs to none of Config.Secrets"))
}
