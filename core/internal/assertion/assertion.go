// Package assertion signs short statements about a verified caller, for services that
// know nothing of one-time tokens.
package assertion

import (
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/otjwt/otjwt/core/internal/keyring"
	"github.com/otjwt/otjwt/core/internal/permit"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/table"
	"github.com/otjwt/otjwt/internal/wire"
)

const (
	tokenType = "otjwt-assertion+jwt"
	life      = 60 * time.Second
	// reuse leaves an assertion half of its life for the way and for the receiver's clock.
	reuse = life / 2
	// mostKept assertions are reused. One that is pushed out costs only a signature.
	mostKept = 1 << 15
	// ownPrefix begins the claims that only otjwt may set.
	ownPrefix = "otjwt_"
)

// Signer is safe for concurrent use.
type Signer struct {
	issuer string
	key    key
	jwks   string
	kept   *table.Table[*kept]
}

type kept struct {
	text  string
	until int64 // Unix ms
}

func (k *kept) Expiry() int64 { return k.until }

// NewSigner signs under the first master secret, and publishes the keys of all.
func NewSigner(issuer string, secrets []string) (*Signer, error) {
	s := &Signer{issuer: issuer, kept: table.New[*kept](mostKept, nil)}
	var jwks []string
	for i, secret := range secrets {
		k, err := deriveKey(secret)
		if err != nil {
			return nil, err
		}
		if i == 0 {
			s.key = k
		}
		if !slices.Contains(jwks, k.jwk) { // jose refuses a kid that fits two keys
			jwks = append(jwks, k.jwk)
		}
	}
	s.jwks = `{"keys":[` + strings.Join(jwks, ",") + "]}\n"
	return s, nil
}

// JWKS returns the public keys as RFC 7517 lists them.
func (s *Signer) JWKS() []byte { return []byte(s.jwks) }

// Sweep forgets the assertions that are no longer reused.
func (s *Signer) Sweep(now time.Time) { s.kept.Sweep(now.UnixMilli(), nil) }

// Statement is what an assertion says besides what its token does.
type Statement struct {
	TokenID, Audience, Scope string
	KeyKind                  protocol.KeyKind
}

// Assert returns a recent assertion of the same statement, or else reads the token and signs one.
func (s *Signer) Assert(now time.Time, what Statement, read func() (keyring.Token, error)) (string, error) {
	name, ms := what.TokenID+"\n"+what.Audience+"\n"+what.Scope, now.UnixMilli()
	if k, ok := s.kept.Get(name, ms); ok {
		return k.text, nil
	}
	token, err := read()
	if err != nil {
		return "", err
	}
	body, err := s.payload(now, what, &token)
	if err != nil {
		return "", err
	}
	signed := jwt.NewWithClaims(jwt.SigningMethodES256, body)
	signed.Header["typ"], signed.Header["kid"] = tokenType, s.key.kid
	text, err := signed.SignedString(s.key.private)
	if err != nil {
		return "", err
	}
	s.kept.Update(name, ms, func(*kept, bool) *kept { return &kept{text, now.Add(reuse).UnixMilli()} })
	return text, nil
}

// payload has no jti, since a receiver would take its reuse for a replay.
type payload struct {
	jwt.Claims `json:"-"` // nil; it only satisfies golang-jwt

	Issuer    string           `json:"iss"`
	Audience  string           `json:"aud"`
	Subject   string           `json:"sub"`
	Session   string           `json:"sid"`
	IssuedAt  int64            `json:"iat"`
	Expires   int64            `json:"exp"`
	Scope     string           `json:"scope,omitempty"`
	KeyKind   protocol.KeyKind `json:"otjwt_key_kind"`
	LoginTime int64            `json:"otjwt_login,omitempty"`

	custom map[string]json.RawMessage
}

func (p payload) MarshalJSON() ([]byte, error) {
	type plain payload
	own, err := json.Marshal(plain(p))
	if err != nil || len(p.custom) == 0 {
		return own, err
	}
	custom, err := json.Marshal(p.custom)
	if err != nil {
		return nil, err
	}
	own[len(own)-1] = ','
	return append(own, custom[1:]...), nil
}

func (s *Signer) payload(now time.Time, what Statement, token *keyring.Token) (payload, error) {
	p := payload{
		Issuer: s.issuer, Audience: what.Audience, Subject: token.Subject, Session: token.SessionID,
		IssuedAt: now.Unix(), Expires: now.Add(life).Unix(), Scope: what.Scope, KeyKind: what.KeyKind, LoginTime: token.LoginTime,
	}
	_, segment, _ := strings.Cut(token.Unsigned, ".")
	raw, _ := wire.Decode(segment)
	if json.Unmarshal(raw, &p.custom) != nil {
		return p, errors.New("the token's claims cannot be read")
	}
	maps.DeleteFunc(p.custom, func(name string, _ json.RawMessage) bool {
		return permit.IsReserved(name) || len(name) >= len(ownPrefix) && strings.EqualFold(name[:len(ownPrefix)], ownPrefix)
	})
	return p, nil
}
