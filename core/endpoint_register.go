package core

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/otjwt/otjwt/internal/wire"
)

func usernameTaken() *Error { return refuse(CodeUsernameTaken, "that username is taken") }

func (c *call) register(ctx context.Context) (Response, error) {
	if err := c.addressRate("registrations").take(ctx); err != nil {
		return Response{}, err
	}
	in, err := decode[wire.RegisterRequest](c)
	if err != nil {
		return Response{}, err
	}
	if string(in.Profile) == "null" {
		in.Profile = nil
	}
	username, usernameErr := normalizeUsername(in.Username)
	password, passwordErr := normalizeNewPassword("password", in.Password)
	if err := cmp.Or(usernameErr, passwordErr, checkProfile(in.Profile), checkText("label", in.Label, maxLabelBytes)); err != nil {
		return Response{}, err
	}

	account, again, err := c.accountToRegister(ctx, username, password)
	if err != nil {
		return Response{}, err
	}
	if len(in.Profile) > 0 {
		account.Profile = in.Profile
	}
	if err := c.authorizeRegistration(ctx, account); err != nil {
		return Response{}, err
	}
	enrollment, key, err := c.enroll(&account, in.Label)
	if err != nil {
		return Response{}, err
	}
	err = c.update(ctx, account.Subject, func(e *edit) error {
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
func (c *call) accountToRegister(ctx context.Context, username, password string) (account AccountRecord, again bool, err error) {
	account, err = c.store.Account(ctx, username)
	switch {
	case errors.Is(err, ErrNotFound):
		hash, err := c.passwords.hash(ctx, stranger(ctx, username), password)
		return AccountRecord{Subject: newID(), Username: username, PasswordHash: hash, Created: c.now}, false, err
	case err != nil:
		return account, false, err
	case account.Active:
		return account, false, usernameTaken()
	}
	// This is a password check without a device, so its guesses are counted.
	err = c.guessRate("registrations of this username", username).guard(ctx, func() error {
		return c.passwords.check(ctx, stranger(ctx, username), password, account.PasswordHash)
	})
	if err != nil && asRefusal(err).Code == CodeInvalidCredentials {
		err = usernameTaken()
	}
	return account, true, err
}

// closeRegistration keeps the password alone from replacing an account's device
// keys, once they have been used, added to or revoked.
func (e *edit) closeRegistration() {
	if e.Account != nil {
		e.Account.Active = true
	}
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
