package keyring

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"

	"github.com/golang-jwt/jwt/v5"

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
	// LoginTime is in Unix ms, or 0. It counts only in its place, between exp and jti,
	// where no claim of the application can stand.
	LoginTime int64 `json:"-"`
}

const (
	loginMember = `,"otjwt_login":`
	// Its first match is the real one: inside the subject, quotes are escaped.
	idMember = `,"jti":"`
)

// fullPayload adds the application's claims, which the caller has checked.
type fullPayload struct {
	Claims
	custom json.RawMessage
}

func (p fullPayload) MarshalJSON() ([]byte, error) {
	own, err := json.Marshal(p.Claims)
	if p.LoginTime > 0 {
		own = bytes.Replace(own, []byte(idMember), fmt.Appendf(nil, "%s%d%s", loginMember, p.LoginTime, idMember), 1)
	}
	if err != nil || len(p.custom) == 0 {
		return own, err
	}
	own[len(own)-1] = ','
	return append(own, p.custom[1:]...), nil
}

// Mint makes a JWT⁰ for a session. It fills in the sid.
func (r Ring) Mint(sessionID string, claims Claims, custom json.RawMessage) (string, error) {
	master := r[0]
	claims.SID = sid(master.session, sessionID)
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

// JWT0 signs header and payload again with HS256, which gives JWT⁰ back. The
// token must come from the ring's own Reader.
func (r Ring) JWT0(t *Token) string {
	return r[t.Master].signingMAC.Append(t.Unsigned, ".", sha256.Size)
}
