package core

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/otjwt/otjwt/core/internal/authenticator"
	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/known"
	"github.com/otjwt/otjwt/core/internal/names"
	"github.com/otjwt/otjwt/core/internal/password"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/internal/wire"
)

// checkDevice is the deviceCheck of a login: the password, and the key's age.
func (a *accounts) checkDevice(ctx context.Context, key KeyRecord, secret []byte, typed string) (func(*edit) error, error) {
	if typed == "" {
		return nil, refusal.New(CodeInvalidCredentials, "a device key logs in with its owner's password")
	}
	hash, err := a.checkPassword(ctx, key, typed)
	if err != nil {
		return nil, err
	}
	current := func(e *edit) error { return cmp.Or(e.checkKeyCurrent(key.ID), e.checkPasswordCurrent(hash)) }
	if key.Replaces == "" && a.sessions.now().Sub(key.Created) >= a.deviceKeyTTL {
		return nil, a.offerSuccessor(ctx, key, secret, current)
	}
	return func(e *edit) error {
		err := current(e)
		if err == nil {
			e.completeRotation(key.ID)
		}
		return err
	}, nil
}

// offerSuccessor returns the rotate_key refusal for a device key past its age.
// The key has one successor however often it asks, so a client that crashed
// before saving it loses nothing.
func (a *accounts) offerSuccessor(ctx context.Context, key KeyRecord, secret []byte, confirm func(*edit) error) error {
	var next KeyRecord
	err := a.sessions.update(ctx, key.Subject, func(e *edit) error {
		if err := confirm(e); err != nil {
			return err
		}
		var offered bool
		if next, offered = e.successor(key.ID); !offered {
			next = key
			next.Replaces, next.Salt = key.ID, ids.Random(wire.KeySize)
			next, _ = a.sessions.sealKey(next, wire.NextKey(secret, next.Salt))
			e.Keys = append(e.Keys, next)
		}
		return nil
	})
	if err != nil {
		return err
	}
	rotate := refusal.New(CodeRotateKey, "this key is due to be changed: derive its successor, save it and log in with it")
	rotate.KeyID, rotate.Salt = next.ID, wire.Encode(next.Salt)
	return rotate
}

// completeRotation runs at a login. If the key is a successor, the client has
// now shown that it has it, so the old key can go. So does the salt, without
// which the old key does not lead to the new one.
func (e *edit) completeRotation(keyID string) {
	for i, key := range e.Keys {
		if key.ID == keyID && key.Replaces != "" {
			e.Keys[i].Replaces, e.Keys[i].Salt, e.Keys[i].Created = "", nil, e.now
			e.deleteKey(key.Replaces)
			e.events = append(e.events, Event{Kind: EventKeyRotated, KeyID: keyID, OldKeyID: key.Replaces})
			return
		}
	}
}

func (a *accounts) addDevice(ctx context.Context, req *arrival) (Response, error) {
	if err := a.sessions.takeFromAddress(ctx, "attempts to add a device"); err != nil {
		return Response{}, err
	}
	in, err := decode[wire.AddKeyRequest](a.sessions.verifier, req)
	if err != nil {
		return Response{}, err
	}
	username, usernameErr := names.Username(in.Username)
	plain, passwordErr := names.Password("password", in.Password)
	if err := cmp.Or(usernameErr, passwordErr, names.CheckLabel(in.Label)); err != nil {
		return Response{}, err
	}
	if strings.TrimSpace(in.Code) == "" {
		return Response{}, refusal.Invalid("code is required")
	}

	account, appSecret, err := a.checkCodeAndPassword(ctx, username, in.Code, plain)
	if err != nil {
		return Response{}, err
	}
	key, err := a.sessions.addKey(ctx, KeyRecord{Subject: account.Subject, Kind: KeyDevice, Label: in.Label}, func(e *edit) error {
		if err := e.checkPasswordCurrent(account.PasswordHash); err != nil {
			return err
		}
		current, err := a.sessions.ring.Open(e.Account.SealedAuthenticator, e.Account.binding())
		if err == nil && !ids.Same(current, appSecret) {
			return refusal.BadCredentials("the authenticator was reset while its code was being checked")
		}
		return err
	})
	return jsonResponse(http.StatusCreated, keyResponse(key)), refusal.Blame(err, refusal.Caller{Subject: account.Subject})
}

func (a *accounts) checkCodeAndPassword(ctx context.Context, username, code, plain string) (account AccountRecord, appSecret []byte, err error) {
	var tried refusal.Caller
	err = a.guessRate("attempts to add a device for this username", username).Guard(ctx, func() (err error) {
		if account, err = a.sessions.store.Account(ctx, username); errors.Is(err, ErrNotFound) {
			return refusal.BadCredentials("the username is unknown")
		} else if err != nil {
			return err
		}
		tried.Subject = account.Subject // not proved, but the operator must see whose account is tried
		return a.dailyRate("attempts to add a device to this account today", account.Subject).Guard(ctx, func() (err error) {
			// The code is spent first, so one that is overheard buys one guess.
			if account, appSecret, err = a.spendCode(ctx, account.Subject, code, noChange); err != nil {
				return err
			}
			return a.hasher.Check(ctx, password.KeyHolder(ctx, account.Subject), plain, account.PasswordHash)
		})
	})
	return account, appSecret, refusal.Blame(err, tried)
}

// spendCode accepts an authenticator code once. The store records it, not the
// ledger, which may be lost.
func (a *accounts) spendCode(ctx context.Context, subject, code string, confirm func(*edit) error) (account AccountRecord, secret []byte, err error) {
	err = a.sessions.update(ctx, subject, func(e *edit) (err error) {
		if err := confirm(e); err != nil {
			return err
		}
		if e.Account == nil {
			return refusal.BadCredentials("the account has just been erased")
		}
		if secret, err = a.sessions.ring.Open(e.Account.SealedAuthenticator, e.Account.binding()); err != nil {
			return err
		}
		step, ok := authenticator.Match(secret, code, e.now, e.Account.AuthenticatorStep)
		if !ok {
			return refusal.BadCredentials("the code is wrong or has been used")
		}
		e.Account.AuthenticatorStep = step
		account = *e.Account
		return nil
	})
	return account, secret, err
}

func (a *accounts) listKeys(ctx context.Context, _ *arrival, by *known.Token) (Response, error) {
	records, err := a.sessions.records(ctx, by.Subject)
	keys := records.listKeys(a.sessions.now())
	if by.KeyKind == KeyService {
		keys = slices.DeleteFunc(keys, func(k KeyInfo) bool { return k.Kind != KeyService })
	}
	for i := range keys {
		keys[i].Current = keys[i].ID == by.KeyID
	}
	return jsonResponse(http.StatusOK, wire.KeyList{Keys: keys}), err
}

func (a *accounts) revoke(ctx context.Context, req *arrival, by *known.Token) (Response, error) {
	in, err := decode[wire.RevokeRequest](a.sessions.verifier, req)
	if err != nil {
		return Response{}, err
	}
	if in.KeyID == "" {
		return Response{}, refusal.Invalid("key_id is required")
	}
	confirm, err := a.confirmPassword(ctx, by, in.Password)
	if err != nil {
		return Response{}, err
	}
	err = a.sessions.revokeKey(ctx, by.Subject, in.KeyID, confirm)
	if errors.Is(err, ErrNotFound) {
		err = refusal.Invalid("key_id is not one of your keys")
	}
	return emptyResponse(http.StatusNoContent), err
}
