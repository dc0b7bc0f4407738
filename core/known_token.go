package core

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/otjwt/otjwt/core/internal/share"
	"github.com/otjwt/otjwt/internal/table"
	"github.com/otjwt/otjwt/internal/wire"
)

// knownToken is the outcome of steps 2 and 3 for one JWT⁰. Header and payload
// are the same on every request, so remembering it leaves two HMACs to do. It
// holds seeds but not K, and never changes once it is in the cache.
type knownToken struct {
	forget  int64         // Unix ms
	expires int64         // Unix ms
	live    *liveToken    // nil unless the ledger is in memory
	signers []wire.Signer // one for each of Config.Origins
	// firstSigner is the room for signers if there is one origin. With many
	// sessions, each pointer that a request follows is a miss in the CPU's cache.
	firstSigner [1]wire.Signer
	mode        Mode
	ref         TokenRef
	cookie      string
	foreign     bool          // iss or aud is not this server's
	account     share.Account // in the cache's budget
	// unsigned is the cache's key. It shares the memory of JWT⁰, not the request's.
	unsigned string
	subject  string
	keyID    string
	keyKind  KeyKind
	scope    string
}

func (k *knownToken) Expiry() int64 { return k.forget }

func sessionEnded() *Error { return refuse(CodeSessionEnded, "the session has ended; log in again") }

// learn does steps 2 and 3 from scratch.
func (a *Auth) learn(ctx context.Context, now time.Time, unsigned string) (*knownToken, error) {
	master, claims, err := a.ring.parseUnsigned(unsigned)
	if err != nil {
		return nil, err
	}
	sessionID, ok := master.sessionID(claims.SID)
	if !ok {
		return nil, sessionEnded().because(errors.New("the token's sid was not made here"))
	}
	session, key, err := a.liveSession(ctx, now, sessionID)
	if err != nil {
		return nil, err
	}
	secret, err := a.ring.open(key.Sealed, key.binding())
	if err != nil {
		return nil, err
	}
	jwt0 := master.restoreJWT0(unsigned)
	k := &knownToken{
		forget:   min(now.Add(a.cfg.Limits.CacheTTL).UnixMilli(), session.Expires.UnixMilli()),
		expires:  claims.Expires * 1000,
		mode:     session.Mode,
		ref:      TokenRef{Session: session.ID, Token: claims.ID},
		cookie:   claims.Cookie,
		foreign:  claims.Issuer != a.cfg.Issuer || claims.Audience != a.cfg.Audience,
		unsigned: jwt0[:len(unsigned)],
		subject:  claims.Subject,
		keyID:    key.ID,
		keyKind:  key.Kind,
		scope:    claims.Scope,
	}
	k.signers = k.firstSigner[:0]
	for _, origin := range a.cfg.Origins {
		k.signers = append(k.signers, wire.NewSigner(secret, origin, jwt0))
	}
	return k, nil
}

// liveSession reads the store, uncached.
func (a *Auth) liveSession(ctx context.Context, now time.Time, id string) (SessionRecord, KeyRecord, error) {
	session, key, err := a.store.Session(ctx, id)
	switch {
	case errors.Is(err, ErrNotFound):
		err = sessionEnded()
	case err != nil:
	case session.Ended:
		// Ending it failed half-way. Nobody is told that it has ended while
		// another server may still accept it.
		var events []Event
		if events, err = a.finishEndings(context.WithoutCancel(ctx), session.Subject, []SessionRecord{session}); err == nil {
			err = sessionEnded()
		}
		a.emit(ctx, events...)
	case session.expired(now) || key.ID == "" || key.expired(now):
		err = sessionEnded()
	}
	return session, key, err
}

const (
	// What a knownToken takes besides its text, and for each origin.
	knownTokenBytes = 512
	signerBytes     = 64
	// A token is charged at least leastCachedBytes, so that a subject's share of
	// the bytes is also a share of the places. The budget has twice that for each.
	leastCachedBytes = 1 << 10
)

func (k *knownToken) bytes() int {
	// The claims are in JWT⁰, and some of them are decoded as well.
	return max(knownTokenBytes+signerBytes*len(k.signers)+len(k.unsigned)*9/8+len(k.subject)+len(k.scope), leastCachedBytes)
}

func newCache(tokens int) (*table.Table[*knownToken], *share.Budget) {
	budget := share.NewBudget(2*leastCachedBytes*int64(min(tokens, math.MaxInt32)), tokens)
	return table.New(tokens, func(k *knownToken) { budget.Add(k.account, -k.bytes()) }), budget
}

// remember passes over a subject that has its share of the cache. Its further
// tokens are read from the store each time.
func (a *Auth) remember(now time.Time, k *knownToken) {
	if k.account = a.cacheBudget.Account(k.subject); a.cacheBudget.Exceeded(k.account) {
		return
	}
	k.live = shortcut(a.ledger, now, k.ref)
	a.cache.Update(k.unsigned, now.UnixMilli(), func(_ *knownToken, live bool) *knownToken {
		if !live { // else it replaces its twin
			a.cacheBudget.Add(k.account, k.bytes())
		}
		return k
	})
}
