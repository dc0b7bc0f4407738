package core

import (
	"encoding/json"
	"fmt"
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

var parser = jwt.NewParser(jwt.WithStrictDecoding())

// parseUnsigned is step 2. Nothing that it returns is trusted before step 4.
func parseUnsigned(unsigned string) (kid string, claims *payload, err error) {
	claims = new(payload)
	token, _, err := parser.ParseUnverified(unsigned+".", claims)
	if err != nil {
		// The parser's error may quote the token, so it goes no further.
		return "", nil, refuse(CodeInvalidToken, "the token's header or payload is not well formed")
	}
	kid, _ = token.Header["kid"].(string)
	_, critical := token.Header["crit"]
	if token.Method != jwt.SigningMethodHS256 || token.Header["typ"] != tokenType || critical {
		return "", nil, refuse(CodeInvalidToken, "the token must have alg HS256, typ "+tokenType+" and no crit")
	}
	if claims.Subject == "" || !wire.ValidTime(claims.Expires) || !isID(claims.ID) {
		return "", nil, refuse(CodeInvalidToken, "the token lacks a proper sub, exp or jti")
	}
	return kid, claims, nil
}

// restoreJWT0 signs header and payload again, which gives JWT⁰ back.
func (k *masterKey) restoreJWT0(unsigned string) (string, error) {
	signature, err := jwt.SigningMethodHS256.Sign(unsigned, k.signing)
	return unsigned + "." + wire.Encode(signature), err
}
