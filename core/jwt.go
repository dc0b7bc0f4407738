package core

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/otjwt/otjwt/internal/wire"
)

const tokenType = "otjwt+jwt"

// payload is the claims of JWT⁰ that otjwt itself reads.
type payload struct {
	// Claims is nil and only satisfies golang-jwt, whose validator never runs:
	// the protocol has its own order of checks, and renews expired tokens.
	jwt.Claims `json:"-"`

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

// fullPayload adds the application's claims, which newPermit has checked.
type fullPayload struct {
	payload
	custom json.RawMessage
}

func (p fullPayload) MarshalJSON() ([]byte, error) {
	own, err := json.Marshal(p.payload)
	if err != nil || len(p.custom) == 0 {
		return own, err
	}
	own[len(own)-1] = ','
	return append(own, p.custom[1:]...), nil
}

// minted is a JWT⁰ that is not in the ledger yet.
type minted struct {
	grant   Grant
	ref     TokenRef
	expires time.Time
}

func (a *Auth) mint(session SessionRecord, p permit, now time.Time) (minted, error) {
	master := a.ring[0]
	claims := payload{
		Subject: session.Subject, IssuedAt: now.Unix(), Expires: min(now.Add(a.cfg.TokenTTL).Unix(), session.Expires.Unix()),
		ID: newID(), SID: master.sid(session.ID), Issuer: a.cfg.Issuer, Audience: a.cfg.Audience,
		Scope: p.scope, Cookie: session.CookieHash,
	}
	token := jwt.NewWithClaims(jwt.SigningMethodHS256, fullPayload{claims, p.claims})
	token.Header["typ"], token.Header["kid"] = tokenType, master.kid
	jwt0, err := token.SignedString(master.signing)
	if err != nil {
		return minted{}, err
	}
	if len(jwt0) > wire.MaxJWT0Size {
		return minted{}, fmt.Errorf("otjwt: scopes and claims make a token of %d bytes; the most is %d", len(jwt0), wire.MaxJWT0Size)
	}
	return minted{
		grant:   Grant{Token: jwt0, TokenType: wire.Scheme, ExpiresIn: claims.Expires - claims.IssuedAt, Mode: session.Mode, Time: now.UnixMilli()},
		ref:     TokenRef{Session: session.ID, Token: claims.ID},
		expires: time.Unix(claims.Expires, 0),
	}, nil
}

// encodeHeader returns the header as golang-jwt writes it in mint.
func encodeHeader(kid string) string {
	return wire.Encode([]byte(`{"alg":"HS256","kid":"` + kid + `","typ":"` + tokenType + `"}`))
}

var parser = jwt.NewParser(jwt.WithStrictDecoding())

func malformed() error {
	// The parser's own error may quote the token, so it goes no further.
	return refuse(CodeInvalidToken, "the token's header or payload is not well formed")
}

// parseUnsigned is step 2, and finds the master key. Nothing that it returns is
// trusted before step 4.
func (r keyring) parseUnsigned(unsigned string) (*masterKey, *payload, error) {
	header, segment, _ := strings.Cut(unsigned, ".")
	master, ours := find(r, func(k *masterKey) bool { return k.header == header })
	if !ours {
		return nil, nil, r.refuseHeader(unsigned)
	}
	claims := new(payload)
	if raw, ok := wire.Decode(segment); !ok || json.Unmarshal(raw, claims) != nil {
		return nil, nil, malformed()
	}
	if claims.Subject == "" || !wire.ValidTime(claims.Expires) || !isID(claims.ID) {
		return nil, nil, refuse(CodeInvalidToken, "the token lacks a proper sub, exp or jti")
	}
	return master, claims, nil
}

// refuseHeader finds the right words for a header that no key of ours writes.
func (r keyring) refuseHeader(unsigned string) error {
	token, _, err := parser.ParseUnverified(unsigned+".", new(payload))
	if err != nil {
		return malformed()
	}
	_, critical := token.Header["crit"]
	if token.Method != jwt.SigningMethodHS256 || token.Header["typ"] != tokenType || critical {
		return refuse(CodeInvalidToken, "the token must have alg HS256, typ "+tokenType+" and no crit")
	}
	if slices.ContainsFunc(r, func(k *masterKey) bool { return token.Header["kid"] == k.kid }) {
		return refuse(CodeInvalidToken, "the token's header has been changed")
	}
	return sessionEnded().because(errors.New("the token's kid belongs to none of Config.Secrets"))
}

// restoreJWT0 signs header and payload again with HS256, which gives JWT⁰ back.
func (k *masterKey) restoreJWT0(unsigned string) string {
	return wire.AppendMAC(k.signing, unsigned, ".", sha256.Size)
}
