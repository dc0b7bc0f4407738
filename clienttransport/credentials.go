package clienttransport

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

// maxLoginKeys bounds the keys that one login tries: the saved one, its
// successor, and what another process may have saved in between.
const maxLoginKeys = 4

// nextSession renews if it can, and logs in if it must.
func (f *flight) nextSession(ctx context.Context) (*session, error) {
	t, old := f.login.t, f.old
	if old == nil && f.given != nil {
		var err error
		if old, err = t.resume(ctx, *f.given); err != nil {
			return nil, err
		}
		// In hotp mode an earlier signer may have used the token's counters.
		if old.grant.Mode != protocol.ModeHOTP && t.clock(t.home()) < old.renewAt.Load() {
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
	if err := f.abandoned(ctx); err != nil {
		return nil, err
	}
	f.loggingIn.Store(true)
	switch {
	case t.appLogin != nil:
		grant, err := callOut(ctx, callbackLogin, t.appLogin)
		if err != nil {
			return nil, fmt.Errorf("otjwt: Config.Login: %w", err)
		}
		return t.start(ctx, grant, nil)
	case t.keys != nil:
		return f.logInWithSavedKey(ctx)
	}
	return nil, ErrLoginRequired
}

// abandoned is an error once nobody waits for f. By then the saved key and the
// password may be the next user's, so f must leave them alone.
func (f *flight) abandoned(ctx context.Context) error { return cmp.Or(f.login.err(), ctx.Err()) }

// resume takes up a grant of unknown age, whose time says nothing about the
// server's clock now.
func (t *Transport) resume(ctx context.Context, grant Grant) (*session, error) {
	if grant.Key != "" {
		return t.newSession(grant, nil)
	}
	key, err := t.loadKey(ctx)
	if err != nil {
		return nil, err
	}
	return t.newSession(grant, wire.KeyBytes(key))
}

// start takes up a grant that has just been made.
func (t *Transport) start(ctx context.Context, grant Grant, key []byte) (*session, error) {
	s, err := t.newSession(grant, key)
	if err == nil && ctx.Err() == nil { // a late grant tells the wrong time
		t.setClock(t.home(), grant.Time)
	}
	return s, err
}

func (t *Transport) renew(ctx context.Context, old *session) (*session, error) {
	grant, err := persist(ctx, t, func() (Grant, error) { return postSigned[Grant](ctx, t, old, wire.PathRenew) }, waitOut)
	if err != nil {
		return nil, fmt.Errorf("renewing: %w", err)
	}
	return t.successor(ctx, old, grant)
}

// successor takes up a grant that the server has just made for old's session.
func (t *Transport) successor(ctx context.Context, old *session, grant Grant) (*session, error) {
	grant.Key = old.grant.Key
	next, err := t.start(ctx, grant, old.key)
	if err == nil {
		next.subject = old.subject // it is the same session, whatever can be read of its token
	}
	return next, err
}

func (f *flight) logInWithSavedKey(ctx context.Context) (*session, error) {
	t := f.login.t
	key, err := t.loadKey(ctx)
	for tried := 1; err == nil; tried++ {
		var grant Grant
		if grant, err = f.logIn(ctx, key); err == nil {
			return t.start(ctx, grant, wire.KeyBytes(key))
		}
		if tried < maxLoginKeys {
			key, err = f.keyToTryNext(ctx, key, err)
		}
	}
	return nil, fmt.Errorf("logging in: %w", err)
}

func (f *flight) logIn(ctx context.Context, key Key) (Grant, error) {
	t := f.login.t
	var password *string
	try := func() (Grant, error) {
		password = t.password.Load() // before the check, so that it is not the next login's
		if err := f.abandoned(ctx); err != nil {
			return Grant{}, err
		}
		f.password.Store(password)
		c := wire.Factor{Form: wire.FormEmpty, Time: t.clock(t.home()), Stream: randomStream()}
		proof := wire.LoginProof(wire.KeyBytes(key), t.home().name, key.ID(), c)
		return postUnsigned[Grant](ctx, t, wire.PathLogin, wire.LoginRequest{KeyID: key.ID(), Proof: proof.Encode(), Password: *password})
	}
	isGuess := func(err error) bool { return *password != "" && mayBeWrongCredentials(err) }
	grant, err := persist(ctx, t, try, func(ctx context.Context, refusal *Error) bool { return !isGuess(refusal) && waitOut(ctx, refusal) })
	f.guessed.Store(isGuess(err))
	if refusal, ok := endpointRefusal(err); ok && refusal.Code == protocol.CodeInvalidCredentials {
		refusal.hint = "if the credentials are right, " + originHint(t.home().name)
	} else if ok && isGuess(err) {
		refusal.hint = "a wrong password can get this answer too, so requests do not send it again for 5 minutes: call SetPassword or Login"
	}
	return grant, err
}

// keyToTryNext returns another key if a failed login calls for one, and else
// the failure.
func (f *flight) keyToTryNext(ctx context.Context, key Key, failure error) (Key, error) {
	t := f.login.t
	refusal, ok := errors.AsType[*Error](failure)
	if !ok || refusal.Code != protocol.CodeRotateKey && !mayBeWrongCredentials(refusal) {
		return Key{}, failure
	}
	// Another process may have changed the key; its work must not be overwritten.
	if saved, err := t.loadKey(ctx); err != nil || saved.ID() != key.ID() {
		return saved, err
	}
	if refusal.Code != protocol.CodeRotateKey {
		return Key{}, failure
	}
	salt, ok := wire.Decode(refusal.problem.Salt)
	next, err := protocol.NewKey(refusal.problem.KeyID, wire.Encode(wire.NextKey(wire.KeyBytes(key), salt)))
	if !ok || len(salt) == 0 || err != nil {
		return Key{}, errors.New("otjwt: the server asked for a change of key without a proper key_id and salt")
	}
	defer t.beginSave(ctx)() // before the check, so that Logout either stops it or waits
	if err := f.abandoned(ctx); err != nil {
		return Key{}, err
	}
	// Saved first: the login with it makes the server forget the old key.
	return next, t.saveKey(ctx, next)
}

func (t *Transport) loadKey(ctx context.Context) (Key, error) {
	return callOut(ctx, callbackLoad, t.keys.Load)
}

func (t *Transport) saveKey(ctx context.Context, key Key) error {
	_, err := callOut(ctx, callbackSave, func(ctx context.Context) (none, error) { return none{}, t.keys.Save(ctx, key) })
	return err
}
