package core

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core/internal/keyring"
	"github.com/otjwt/otjwt/core/internal/refusal"
)

// look refuses once a stream that a token has opened must end. One goroutine calls it.
type look func(ctx context.Context, now time.Time) error

// tokenOf returns the token that this verifier has checked for id.
func (v *verifier) tokenOf(id *Identity) (keyring.Token, error) {
	if id == nil || id.verifier != v {
		return keyring.Token{}, refusal.New(CodeMissingToken, "the request has no identity that this Auth has verified")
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
