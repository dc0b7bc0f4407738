package core

import (
	"context"
	"encoding/json"
	"time"

	"github.com/otjwt/otjwt/core/internal/names"
)

// Account is a built-in account without its secrets.
type Account struct {
	Subject  string `json:"subject"`
	Username string `json:"username"` // normalized
	// Profile is whatever the client sent when it registered. Do not trust it.
	Profile json.RawMessage `json:"profile,omitempty"`
	Created time.Time       `json:"created"`
}

// Account returns a subject's account, or ErrNotFound.
func (a *Auth) Account(ctx context.Context, subject string) (Account, error) {
	account, err := ask(a, func() (AccountRecord, error) { return a.accounts().accountOf(ctx, subject) })
	return account.public(), err
}

// AccountByUsername returns the account for a name as a person types it, or
// ErrNotFound.
func (a *Auth) AccountByUsername(ctx context.Context, username string) (Account, error) {
	name, err := names.Username(username)
	if err != nil {
		return Account{}, ErrNotFound
	}
	account, err := ask(a, func() (AccountRecord, error) { return a.sessions.store.Account(ctx, name) })
	return account.public(), err
}

// CreateDeviceKey makes another key for an account, without its authenticator
// code. It fails with ErrNotFound if the subject has no account.
func (a *Auth) CreateDeviceKey(ctx context.Context, subject, label string) (Key, error) {
	return ask(a, func() (Key, error) {
		return a.sessions.addKey(ctx, KeyRecord{Subject: subject, Kind: KeyDevice, Label: label}, (*edit).needAccount)
	})
}

// ResetPassword sets an account's password after the application's own
// recovery flow, and ends all of its sessions. Its keys stay.
func (a *Auth) ResetPassword(ctx context.Context, subject, password string) error {
	return a.do(func() error {
		password, err := names.NewPassword("password", password)
		if err != nil {
			return err
		}
		return a.accounts().setPassword(ctx, subject, password, "", (*edit).needAccount)
	})
}

// ResetKeys is for an owner who has lost devices and authenticator, after the
// application's own recovery flow. It revokes every key of the account, service
// keys too, and gives it a new device key and authenticator secret. The
// password stays.
func (a *Auth) ResetKeys(ctx context.Context, subject, label string) (Enrollment, error) {
	return ask(a, func() (Enrollment, error) { return a.accounts().resetKeys(ctx, subject, label) })
}
