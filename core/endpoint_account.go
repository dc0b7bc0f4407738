package core

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
)

func (c *call) addDevice(ctx context.Context) (Response, error) {
	if err := c.addressRate("attempts to add a device").take(ctx); err != nil {
		return Response{}, err
	}
	in, err := decode[wire.AddKeyRequest](c)
	if err != nil {
		return Response{}, err
	}
	username, usernameErr := normalizeUsername(in.Username)
	password, passwordErr := normalizePassword("password", in.Password)
	if err := cmp.Or(usernameErr, passwordErr, checkText("label", in.Label, maxLabelBytes)); err != nil {
		return Response{}, err
	}
	if strings.TrimSpace(in.Code) == "" {
		return Response{}, invalid("code is required")
	}

	account, authenticator, err := c.checkCodeAndPassword(ctx, username, in.Code, password)
	if err != nil {
		return Response{}, err
	}
	key, err := c.addKey(ctx, KeyRecord{Subject: account.Subject, Kind: KeyDevice, Label: in.Label}, func(e *edit) error {
		if err := e.checkPasswordCurrent(account.PasswordHash); err != nil {
			return err
		}
		current, err := c.ring.open(e.Account.SealedAuthenticator, e.Account.binding())
		if err == nil && !sameSecret(current, authenticator) {
			return badCredentials("the authenticator was reset while its code was being checked")
		}
		return err
	})
	if err != nil {
		return Response{}, err
	}
	return jsonResponse(http.StatusCreated, keyResponse(key)), nil
}

func (c *call) checkCodeAndPassword(ctx context.Context, username, code, password string) (account AccountRecord, authenticator []byte, err error) {
	err = c.guessRate("attempts to add a device for this username", username).guard(ctx, func() (err error) {
		if account, err = c.store.Account(ctx, username); errors.Is(err, ErrNotFound) {
			return badCredentials("the username is unknown")
		} else if err != nil {
			return err
		}
		c.prove(account.Subject, "", "") // not proved, but the operator must see whose account is tried
		// Six digits would fall to a year of guessing at the short window's rate.
		daily := c.newRate("attempts to add a device to this account today", account.Subject, 3*c.cfg.Limits.Guesses, 24*time.Hour)
		return daily.guard(ctx, func() (err error) {
			// The code is spent first, so one that is overheard buys one guess.
			if account, authenticator, err = c.spendCode(ctx, account.Subject, code); err != nil {
				return err
			}
			return c.passwords.check(ctx, keyHolder(ctx, account.Subject), password, account.PasswordHash)
		})
	})
	return account, authenticator, err
}

// spendCode accepts an authenticator code once. The store records it, not the
// ledger, which may be lost.
func (c *call) spendCode(ctx context.Context, subject, code string) (account AccountRecord, secret []byte, err error) {
	err = c.update(ctx, subject, func(e *edit) (err error) {
		if e.Account == nil {
			return badCredentials("the account has just been erased")
		}
		if secret, err = c.ring.open(e.Account.SealedAuthenticator, e.Account.binding()); err != nil {
			return err
		}
		step, ok := matchCode(secret, code, e.now, e.Account.AuthenticatorStep)
		if !ok {
			return badCredentials("the code is wrong or has been used")
		}
		e.Account.AuthenticatorStep = step
		account = *e.Account
		return nil
	})
	return account, secret, err
}

// checkLive runs all the steps of verifying, for an endpoint that needs a live
// token and a covered body.
func (c *call) checkLive(ctx context.Context) error {
	if err := c.checkSigned(ctx); err != nil {
		return err
	}
	return c.admit(ctx, ModeRequest, &Policy{RequireCoveredBody: true}, wire.MaxMessageSize)
}

// checkPerson is checkLive for an endpoint that takes a password. A machine may
// share an account's subject, but must not test or change its password.
func (c *call) checkPerson(ctx context.Context) error {
	if err := c.checkLive(ctx); err != nil {
		return err
	}
	if c.known.keyKind == KeyService {
		return refuse(CodeInsufficientScope, "a service key cannot manage an account: log in as its owner")
	}
	return nil
}

func (c *call) listKeys(ctx context.Context) (Response, error) {
	if err := c.checkLive(ctx); err != nil {
		return Response{}, err
	}
	keys, err := c.Keys(ctx, c.known.subject)
	if c.known.keyKind == KeyService {
		keys = slices.DeleteFunc(keys, func(k KeyInfo) bool { return k.Kind != KeyService })
	}
	for i := range keys {
		keys[i].Current = keys[i].ID == c.known.keyID
	}
	return jsonResponse(http.StatusOK, wire.KeyList{Keys: keys}), err
}

// confirmPassword checks the password of a signed caller. Inside a transaction,
// the function that it returns checks that session and password still stand.
func (c *call) confirmPassword(ctx context.Context, typed string) (func(*edit) error, error) {
	session, key, err := c.liveSession(ctx, c.now, c.known.ref.Session)
	if err != nil {
		return nil, err
	}
	hash, err := c.checkPassword(ctx, key, typed)
	return func(e *edit) error {
		if current, ok := e.session(session.ID); !ok || current.Ended {
			return sessionEnded()
		}
		return e.checkPasswordCurrent(hash)
	}, err
}

func (c *call) revoke(ctx context.Context) (Response, error) {
	if err := c.checkPerson(ctx); err != nil {
		return Response{}, err
	}
	in, err := decode[wire.RevokeRequest](c)
	if err != nil {
		return Response{}, err
	}
	if in.KeyID == "" {
		return Response{}, invalid("key_id is required")
	}
	confirm, err := c.confirmPassword(ctx, in.Password)
	if err != nil {
		return Response{}, err
	}
	err = c.revokeKey(ctx, c.known.subject, in.KeyID, confirm)
	if errors.Is(err, ErrNotFound) {
		err = invalid("key_id is not one of your keys")
	}
	return emptyResponse(http.StatusNoContent), err
}

func (c *call) changePassword(ctx context.Context) (Response, error) {
	if err := c.checkPerson(ctx); err != nil {
		return Response{}, err
	}
	in, err := decode[wire.PasswordRequest](c)
	if err != nil {
		return Response{}, err
	}
	password, err := normalizeNewPassword("new_password", in.NewPassword)
	if err != nil {
		return Response{}, err
	}
	confirm, err := c.confirmPassword(ctx, in.Password)
	if err != nil {
		return Response{}, err
	}
	return emptyResponse(http.StatusNoContent), c.setPassword(ctx, c.known.subject, password, c.known.ref.Session, confirm)
}
