package core

import (
	"context"
	"encoding/json"
	"errors"
	"time"
)

// Account is a built-in account without its secrets.
type Account struct {
	Subject  string `json:"subject"`
	Username string `json:"username"` // normalized
	// Profile is whatever the client sent when it registered. Do not trust it.
	Profile json.RawMessage `json:"profile,omitempty"`
	Created time.Time       `json:"created"`
}

func (a AccountRecord) public() Account {
	return Account{Subject: a.Subject, Username: a.Username, Profile: a.Profile, Created: a.Created.UTC()}
}

// Account returns a subject's account, or ErrNotFound.
func (a *Auth) Account(ctx context.Context, subject string) (Account, error) {
	account, err := a.accountOf(ctx, subject)
	return account.public(), err
}

// AccountByUsername returns the account for a name as a person types it, or
// ErrNotFound.
func (a *Auth) AccountByUsername(ctx context.Context, username string) (Account, error) {
	name, err := normalizeUsername(username)
	if err != nil {
		return Account{}, ErrNotFound
	}
	account, err := a.store.Account(ctx, name)
	return account.public(), err
}

func (a *Auth) accountOf(ctx context.Context, subject string) (AccountRecord, error) {
	records, err := a.records(ctx, subject)
	if err != nil {
		return AccountRecord{}, err
	}
	if records.Account == nil {
		return AccountRecord{}, ErrNotFound
	}
	return *records.Account, nil
}

func (e *edit) needAccount() error {
	if e.Account == nil {
		return ErrNotFound
	}
	return nil
}

// ResetPassword sets an account's password after the application's own
// recovery flow, and ends all of its sessions. Its keys stay.
func (a *Auth) ResetPassword(ctx context.Context, subject, password string) error {
	password, err := normalizeNewPassword("password", password)
	if err != nil {
		return err
	}
	return a.setPassword(ctx, subject, password, "", (*edit).needAccount)
}

// setPassword ends all sessions but keep, if confirm agrees.
func (a *Auth) setPassword(ctx context.Context, subject, password, keep string, confirm func(*edit) error) error {
	hash, err := a.passwords.hash(ctx, keyHolder(ctx, subject), password)
	if err != nil {
		return err
	}
	return a.update(ctx, subject, func(e *edit) error {
		if err := confirm(e); err != nil {
			return err
		}
		e.Account.PasswordHash, e.Account.Active = hash, true
		e.endSessions(func(s SessionRecord) bool { return s.ID != keep })
		e.note(EventPasswordChanged, "")
		return nil
	})
}

// ResetKeys is for an owner who has lost devices and authenticator, after the
// application's own recovery flow. It revokes every key of the account, service
// keys too, and gives it a new device key and authenticator secret. The
// password stays.
func (a *Auth) ResetKeys(ctx context.Context, subject, label string) (Enrollment, error) {
	account, err := a.accountOf(ctx, subject)
	if err = errors.Join(err, checkText("label", label, maxLabelBytes)); err != nil {
		return Enrollment{}, err
	}
	enrollment, key, err := a.enroll(&account, label)
	if err != nil {
		return Enrollment{}, err
	}
	err = a.update(ctx, subject, func(e *edit) error {
		if err := e.needAccount(); err != nil {
			return err
		}
		e.endSessions(everySession)
		e.Keys = []KeyRecord{key}
		e.Account.SealedAuthenticator, e.Account.AuthenticatorStep, e.Account.Active = account.SealedAuthenticator, 0, true
		e.note(EventKeysReset, key.ID)
		return nil
	})
	if err != nil {
		return Enrollment{}, err
	}
	return enrollment, nil
}
