package clienttransport

import (
	"context"
	"errors"
	"fmt"

	"github.com/otjwt/otjwt/internal/wire"
)

// maxLoginKeys bounds the keys that one login tries: the saved one, its
// successor, and what another process may have saved in between.
const maxLoginKeys = 4

// nextSession renews if it can, and logs in if it must.
func (t *Transport) nextSession(ctx context.Context, old *session, given *Grant, logouts uint64) (*session, error) {
	if old == nil && given != nil {
		var err error
		if old, err = t.resume(ctx, *given); err != nil {
			return nil, err
		}
		// In hotp mode an earlier signer may have used the token's counters.
		if given.Mode != wire.ModeHOTP && t.clock(t.home()) < old.renewAt.Load() {
			return old, nil
		}
	}
	canLogIn := t.keys != nil || t.appLogin != nil
	if old != nil && (!old.ended.Load() || !canLogIn) {
		next, err := t.renew(ctx, old)
		// A token that no longer verifies, after a change of issuer or of the saved
		// key, is as dead as an ended session.
		if !errors.Is(err, errSessionEnded) && !errors.Is(err, errInvalidToken) {
			return next, err
		}
		old.ended.Store(true)
		old.stale.Store(true)
		if !canLogIn {
			return nil, fmt.Errorf("%w (%w)", ErrLoginRequired, err)
		}
	}
	switch {
	case t.logouts.Load() != logouts:
		return nil, errLoggedOut
	case t.appLogin != nil:
		grant, err := t.appLogin(ctx)
		if err != nil {
			return nil, fmt.Errorf("otjwt: Config.Login: %w", err)
		}
		return t.start(grant, nil)
	case t.keys != nil:
		return t.logInWithSavedKey(ctx)
	}
	return nil, ErrLoginRequired
}

// resume takes up a grant of unknown age, whose time says nothing about the
// server's clock now.
func (t *Transport) resume(ctx context.Context, grant Grant) (*session, error) {
	if grant.Key != "" {
		return t.newSession(grant, nil)
	}
	key, err := t.keys.Load(ctx)
	if err != nil {
		return nil, err
	}
	return t.newSession(grant, wire.KeyBytes(key))
}

// start takes up a grant that has just been made.
func (t *Transport) start(grant Grant, key []byte) (*session, error) {
	s, err := t.newSession(grant, key)
	if err == nil {
		t.setClock(t.home(), grant.Time)
	}
	return s, err
}

func (t *Transport) renew(ctx context.Context, old *session) (*session, error) {
	grant, err := persist(ctx, t, func() (Grant, error) { return postSigned[Grant](ctx, t, old, wire.PathRenew) })
	if err != nil {
		return nil, fmt.Errorf("renewing: %w", err)
	}
	grant.Key = old.grant.Key
	return t.start(grant, old.key)
}

func (t *Transport) endSession(ctx context.Context, s *session) error {
	_, err := persist(ctx, t, func() (none, error) { return postSigned[none](ctx, t, s, wire.PathLogout) })
	if err != nil && !errors.Is(err, errSessionEnded) {
		return fmt.Errorf("logging out: %w", err)
	}
	return nil
}

func (t *Transport) logInWithSavedKey(ctx context.Context) (*session, error) {
	key, err := t.keys.Load(ctx)
	for tried := 1; err == nil; tried++ {
		var grant Grant
		if grant, err = t.logIn(ctx, key); err == nil {
			return t.start(grant, wire.KeyBytes(key))
		}
		if tried < maxLoginKeys {
			key, err = t.keyToTryNext(ctx, key, err)
		}
	}
	return nil, fmt.Errorf("logging in: %w", err)
}

func (t *Transport) logIn(ctx context.Context, key Key) (Grant, error) {
	return persist(ctx, t, func() (Grant, error) {
		c := wire.Factor{Form: wire.FormEmpty, Time: t.clock(t.home()), Stream: randomStream()}
		proof := wire.LoginProof(wire.KeyBytes(key), t.home().name, key.ID(), c)
		in := wire.LoginRequest{KeyID: key.ID(), Proof: proof.Encode(), Password: *t.password.Load()}
		return post[Grant](ctx, t, t.base, wire.PathLogin, in)
	})
}

// keyToTryNext returns another key if a failed login calls for one, and else
// the failure.
func (t *Transport) keyToTryNext(ctx context.Context, key Key, failure error) (Key, error) {
	refusal, ok := errors.AsType[*Error](failure)
	if !ok || refusal.Code != wire.CodeRotateKey && refusal.Code != wire.CodeInvalidCredentials {
		return Key{}, failure
	}
	// Another process may have changed the key; its work must not be overwritten.
	if saved, err := t.keys.Load(ctx); err != nil || saved.ID() != key.ID() {
		return saved, err
	}
	if refusal.Code == wire.CodeInvalidCredentials {
		return Key{}, failure
	}
	salt, ok := wire.Decode(refusal.problem.Salt)
	next, err := wire.NewKey(refusal.problem.KeyID, wire.Encode(wire.NextKey(wire.KeyBytes(key), salt)))
	if !ok || len(salt) == 0 || err != nil {
		return Key{}, errors.New("otjwt: the server asked for a change of key without a proper key_id and salt")
	}
	// Saved first: the login with it makes the server forget the old key.
	return next, t.keys.Save(ctx, next)
}
