package core

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/otjwt/otjwt/core/internal/box"
	"github.com/otjwt/otjwt/core/internal/keyring"
	"github.com/otjwt/otjwt/core/internal/known"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/internal/spent"
	"github.com/otjwt/otjwt/internal/wire"
)

// provenance says where a token was learnt. Only the source has seen that its
// session is live.
type provenance int

const (
	fromCache provenance = iota
	fromBox
	fromSource
)

// lookUp is steps 2 and 3.
func (v *verifier) lookUp(ctx context.Context, now time.Time, unsigned string, shortcuts bool) (*known.Token, provenance, error) {
	if shortcuts {
		if t, ok := v.cache.Get(unsigned, now.UnixMilli()); ok {
			return t, fromCache, nil
		}
	}
	read, err := v.keys.reader.Read(unsigned)
	if err != nil {
		return nil, 0, err
	}
	// Of an expired token, the source knows whether its session has ended too.
	if shortcuts && v.boxes != nil && (v.source == nil || now.Unix() < read.Expires) {
		if t, err := v.openBoxes(ctx, now, &read); t != nil || err != nil {
			return t, fromBox, err
		}
	}
	if v.source == nil {
		return nil, 0, noBox()
	}
	l, err := v.source.learn(ctx, now, read)
	if err != nil {
		return nil, 0, err
	}
	t := v.newToken(now, &read, l.mode, l.keyID, l.keyKind)
	t.Forget = min(t.Forget, l.ends.UnixMilli())
	for _, origin := range v.origins {
		t.AddOrigin(l.jwt0, wire.Seed(l.secret, origin, l.jwt0))
	}
	return t, fromSource, nil
}

func (v *verifier) newToken(now time.Time, read *keyring.Token, mode Mode, keyID string, keyKind KeyKind) *known.Token {
	// A box is sealed for a service by name, so the service need not name its issuer.
	fits := func(claim, own string) bool { return claim == own || own == "" && v.source == nil }
	return &known.Token{
		Forget: now.Add(v.limits.CacheTTL).UnixMilli(), Expires: read.Expires * 1000,
		Mode: mode, Ref: spent.Ref{Session: read.SessionID, Token: read.ID}, Cookie: read.Cookie,
		Foreign: !fits(read.Issuer, v.issuer) || !fits(read.Audience, v.audience),
		Subject: read.Subject, KeyID: keyID, KeyKind: keyKind, Scope: read.Scope, LoginTime: read.LoginTime,
	}
}

// openBoxes does step 3 without the store. It returns nil if a box is missing
// or does not fit. It does not show that the session is live: spending does.
func (v *verifier) openBoxes(ctx context.Context, now time.Time, read *keyring.Token) (*known.Token, error) {
	keys := v.keys.boxes[read.Master]
	boxes, err := v.boxes.Boxes(ctx, now, TokenRef{Session: read.SessionID, Token: read.ID}, v.boxNames)
	if err != nil {
		return nil, err
	}
	var room [1]box.Contents
	opened, ok := keys.OpenAll(room[:], boxes, read.Unsigned, read.ID)
	if !ok {
		if v.source == nil && !slices.ContainsFunc(boxes, func(box []byte) bool { return box == nil }) {
			return nil, refusal.New(CodeInvalidToken, "the token's header or payload has been changed")
		}
		return nil, nil
	}
	first := &opened[0]
	if !first.Store.MayBe(v.keys.store) {
		return nil, nil
	}
	t := v.newToken(now, read, first.Mode, first.KeyID, first.KeyKind)
	if v.source != nil {
		t.Forget = min(t.Forget, t.Expires) // from then on, the source knows why it is refused
	}
	jwt0 := wire.JoinJWT(read.Unsigned, first.Signature)
	for i := range opened {
		t.AddOrigin(jwt0, opened[i].Seed)
	}
	return t, nil
}

// noBox is a service's answer for a token that it cannot learn. The client asks
// the issuer, which knows more.
func noBox() error {
	return refusal.New(CodeTokenExpired, "the token has expired; renew it").Because(errors.New("the ledger has no box of this token for this service: " +
		"its session has ended or is not in request mode, or the token is old; if that is so for every token, the issuer does not list this origin in Config.ServiceOrigins, or has another ledger"))
}
