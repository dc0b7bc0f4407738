package core

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core/internal/keyring"
	"github.com/otjwt/otjwt/core/internal/refusal"
)

// look refuses once a stream that a token has opened must end. One goroutine calls it.
type look func(ctx context.Context, now time.Time) error

func notVerifiedHere() error {
	return refusal.New(CodeMissingToken, "the request has no identity that this Auth has verified")
}

// checkIdentity keeps an identity that a handler holds on to from outlasting a logout.
func (v *verifier) checkIdentity(ctx context.Context, now time.Time, id *Identity) error {
	if id == nil || id.verifier != v {
		return notVerifiedHere()
	}
	if now.UnixMilli()-id.arrived < slowBody.Milliseconds() {
		return nil
	}
	token, err := v.tokenOf(id)
	if err != nil {
		return err
	}
	if live, err := v.isLive(ctx, now, TokenRef{Session: token.SessionID, Token: token.ID}); live || err != nil {
		return err
	}
	return cmp.Or(v.source.checkSession(ctx, now, token.SessionID), tokenExpired())
}

// tokenOf returns the token that this verifier has checked for id.
func (v *verifier) tokenOf(id *Identity) (keyring.Token, error) {
	if id == nil || id.verifier != v {
		return keyring.Token{}, notVerifiedHere()
	}
	return v.keys.reader.Read(id.token[:strings.LastIndexByte(id.token, '.')])
}

// isLive asks the ledger, and spends nothing.
func (v *verifier) isLive(ctx context.Context, now time.Time, ref TokenRef) (bool, error) {
	_, err := v.ledger.Highest(ctx, now, ref, 0)
	if errors.Is(err, ErrNotLive) {
		return false, nil
	}
	return err == nil, err
}

// watchToken is for a service, which cannot know how long a session outlasts its token.
func (v *verifier) watchToken(token keyring.Token) look {
	return func(ctx context.Context, now time.Time) error {
		if now.Unix() < token.Expires {
			if live, err := v.isLive(ctx, now, TokenRef{Session: token.SessionID, Token: token.ID}); live || err != nil {
				return err
			}
		}
		return tokenExpired()
	}
}
