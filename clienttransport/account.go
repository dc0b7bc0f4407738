package clienttransport

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/otjwt/otjwt/internal/wire"
)

// Registration describes a new account. Its password is Config.Password.
type Registration struct {
	Username string
	// Profile is nil or any value that marshals to a JSON object.
	Profile any
	// Label names this device in the list of keys.
	Label string
}

// Register creates an account and saves its key in Config.KeyStore, which must
// be empty (else ErrKeyExists). Show the enrollment's QR code to its owner: it
// is the only way to add another device. If the answer is lost or the key
// cannot be saved, Register can be called again until the first login.
func (t *Transport) Register(ctx context.Context, r Registration) (Enrollment, error) {
	in := wire.RegisterRequest{Username: r.Username, Password: *t.password.Load(), Label: r.Label}
	if r.Profile != nil {
		var err error
		if in.Profile, err = json.Marshal(r.Profile); err != nil {
			return Enrollment{}, fmt.Errorf("otjwt: the profile: %w", err)
		}
	}
	out, key, err := acquireKey(ctx, t, wire.PathRegister, in)
	if err != nil {
		return Enrollment{}, err
	}
	return Enrollment{Subject: out.Subject, Key: key, OTPAuth: out.OTPAuth, QRCode: out.OTPAuthPNG}, nil
}

// Device describes this device to an account that already exists. The
// account's password is Config.Password.
type Device struct {
	Username string
	// Code is what the owner's authenticator app shows now.
	Code string
	// Label names this device in the list of keys.
	Label string
}

// AddDevice gets a key for an account and saves it in Config.KeyStore, which
// must be empty (else ErrKeyExists).
func (t *Transport) AddDevice(ctx context.Context, d Device) (Key, error) {
	in := wire.AddKeyRequest{Username: d.Username, Password: *t.password.Load(), Code: d.Code, Label: d.Label}
	_, key, err := acquireKey(ctx, t, wire.PathKeys, in)
	return key, err
}

func acquireKey[In wire.RegisterRequest | wire.AddKeyRequest](ctx context.Context, t *Transport, path string, in In) (out wire.KeyResponse, key Key, err error) {
	if t.keys == nil || *t.password.Load() == "" {
		return out, key, errors.New("otjwt: a device key needs Config.KeyStore and Config.Password")
	}
	if _, err := t.keys.Load(ctx); err == nil {
		return out, key, ErrKeyExists
	} else if !errors.Is(err, ErrNoKey) {
		return out, key, err
	}
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	if out, err = post[wire.KeyResponse](ctx, t, t.base, path, in); err != nil {
		return out, key, err
	}
	if key, err = wire.NewKey(out.KeyID, out.Key); err != nil {
		return out, key, fmt.Errorf("otjwt: the server's answer: %w", err)
	}
	return out, key, t.keys.Save(ctx, key)
}

// Keys lists the account's keys.
func (t *Transport) Keys(ctx context.Context) ([]KeyInfo, error) {
	req, err := t.endpointRequest(ctx, http.MethodGet, wire.PathKeys, nil)
	if err != nil {
		return nil, err
	}
	list, err := exchange[wire.KeyList](t, req)
	return list.Keys, err
}

// RevokeKey deletes one of the account's keys and ends that key's sessions.
func (t *Transport) RevokeKey(ctx context.Context, keyID, password string) error {
	_, err := post[none](ctx, t, t, wire.PathRevoke, wire.RevokeRequest{KeyID: keyID, Password: password})
	return err
}

// ChangePassword ends the account's other sessions. This Transport goes on,
// and uses the new password for later logins.
func (t *Transport) ChangePassword(ctx context.Context, password, newPassword string) error {
	_, err := post[none](ctx, t, t, wire.PathPassword, wire.PasswordRequest{Password: password, NewPassword: newPassword})
	if err == nil {
		t.SetPassword(newPassword)
	}
	return err
}
