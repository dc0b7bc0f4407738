package core

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/otjwt/otjwt/core/internal/authenticator"
	"github.com/otjwt/otjwt/core/internal/clientaddr"
	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/names"
	"github.com/otjwt/otjwt/core/internal/password"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/internal/wire"
)

func usernameTaken() error { return refusal.New(CodeUsernameTaken, "that username is taken") }

func (a *accounts) register(ctx context.Context, req *arrival) (Response, error) {
	if err := a.sessions.takeFromAddress(ctx, "registrations"); err != nil {
		return Response{}, err
	}
	in, err := decode[wire.RegisterRequest](a.sessions.verifier, req)
	if err != nil {
		return Response{}, err
	}
	if string(in.Profile) == "null" {
		in.Profile = nil
	}
	username, usernameErr := names.Username(in.Username)
	plain, passwordErr := names.NewPassword("password", in.Password)
	if err := cmp.Or(usernameErr, passwordErr, names.CheckProfile(in.Profile), names.CheckLabel(in.Label)); err != nil {
		return Response{}, err
	}

	if err := a.vetPassword(ctx, clientaddr.NetworkFrom(ctx), username, plain); err != nil {
		return Response{}, err
	}
	account, again, err := a.accountToRegister(ctx, username, plain)
	if err != nil {
		return Response{}, err
	}
	if len(in.Profile) > 0 {
		account.Profile = in.Profile
	}
	if err := a.authorizeRegistration(ctx, account); err != nil {
		return Response{}, err
	}
	enrollment, key, err := a.enroll(&account, in.Label)
	if err != nil {
		return Response{}, err
	}
	err = a.sessions.update(ctx, account.Subject, func(e *edit) error {
		if again && (e.checkPasswordCurrent(account.PasswordHash) != nil || !e.mayRegisterAgain()) {
			return usernameTaken()
		}
		e.Keys = append(slices.DeleteFunc(e.Keys, func(k KeyRecord) bool { return k.Kind == KeyDevice }), key)
		e.Account = &account
		e.note(EventRegistered, key.ID)
		return nil
	})
	if errors.Is(err, ErrUsernameTaken) {
		return Response{}, usernameTaken()
	}
	if err != nil {
		return Response{}, err
	}
	out := keyResponse(enrollment.Key)
	out.Subject, out.OTPAuth, out.OTPAuthPNG = enrollment.Subject, enrollment.OTPAuth, enrollment.QRCode
	return jsonResponse(http.StatusCreated, out), nil
}

// accountToRegister returns a new account or, for the same password, one that
// has never logged in: the answer to its registration may have been lost.
func (a *accounts) accountToRegister(ctx context.Context, username, plain string) (account AccountRecord, again bool, err error) {
	account, err = a.sessions.store.Account(ctx, username)
	switch {
	case errors.Is(err, ErrNotFound):
		hash, err := a.hasher.Hash(ctx, password.Stranger(ctx, username), plain)
		return AccountRecord{Subject: ids.New(), Username: username, PasswordHash: hash, Created: a.sessions.now()}, false, err
	case err != nil:
		return account, false, err
	case account.Active:
		return account, false, usernameTaken()
	}
	// This is a password check without a device, so its guesses are counted.
	err = a.guessRate("registrations of this username", username).Guard(ctx, func() error {
		return a.hasher.Check(ctx, password.Stranger(ctx, username), plain, account.PasswordHash)
	})
	if refusal.Has(err, CodeInvalidCredentials) {
		err = usernameTaken()
	}
	return account, true, err
}

// mayRegisterAgain also counts the device keys, since a server of an earlier
// release adds and revokes them without setting Active.
func (e *edit) mayRegisterAgain() bool {
	devices := 0
	for _, key := range e.Keys {
		if key.Kind == KeyDevice {
			devices++
		}
	}
	return !e.Account.Active && devices == 1
}

func keyResponse(key Key) wire.KeyResponse {
	return wire.KeyResponse{KeyID: key.ID(), Key: wire.Encode(wire.KeyBytes(key))}
}

func (a *accounts) authorizeRegistration(ctx context.Context, account AccountRecord) error {
	if a.registrationHook == nil {
		return nil
	}
	asked := account.clone().public()
	err := verdict(a.registrationGate.Do(ctx, clientaddr.NetworkFrom(ctx), func(ctx context.Context) error {
		return a.registrationHook(ctx, asked)
	}))
	if errors.Is(err, ErrDenied) {
		return refusal.New(CodeRegistrationDenied, "the application does not accept this registration")
	}
	return err
}

func (a *accounts) resetKeys(ctx context.Context, subject, label string) (Enrollment, error) {
	account, err := a.accountOf(ctx, subject)
	if err = errors.Join(err, names.CheckLabel(label)); err != nil {
		return Enrollment{}, err
	}
	enrollment, key, err := a.enroll(&account, label)
	if err != nil {
		return Enrollment{}, err
	}
	err = a.sessions.update(ctx, subject, func(e *edit) error {
		if err := e.needAccount(); err != nil {
			return err
		}
		e.endSessions(everySession)
		e.deleteAllKeys()
		e.Keys = append(e.Keys, key)
		e.Account.SealedAuthenticator, e.Account.AuthenticatorStep, e.Account.Active = account.SealedAuthenticator, 0, true
		e.note(EventKeysReset, key.ID)
		return nil
	})
	if err != nil {
		return Enrollment{}, err
	}
	return enrollment, nil
}

// enroll gives an account a new authenticator secret and makes a device key
// for it. Nothing is stored yet.
func (a *accounts) enroll(account *AccountRecord, label string) (Enrollment, KeyRecord, error) {
	app, err := authenticator.New(a.sessions.origins[0], account.Username)
	if err != nil {
		return Enrollment{}, KeyRecord{}, err
	}
	account.SealedAuthenticator, account.AuthenticatorStep = a.sessions.ring.Seal(app.Secret, account.binding()), 0
	record, key := a.sessions.newKey(KeyRecord{Subject: account.Subject, Kind: KeyDevice, Label: label})
	return Enrollment{Subject: account.Subject, Key: key, OTPAuth: app.URI, QRCode: app.QRCode}, record, nil
}
