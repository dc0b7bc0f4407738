package clienttransport

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/otjwt/otjwt/core/protocol"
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
//
// Later requests use the new key. Those that began before it was saved fail.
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
// must be empty (else ErrKeyExists). Like Register, it begins a new login.
func (t *Transport) AddDevice(ctx context.Context, d Device) (Key, error) {
	in := wire.AddKeyRequest{Username: d.Username, Password: *t.password.Load(), Code: d.Code, Label: d.Label}
	_, key, err := acquireKey(ctx, t, wire.PathKeys, in)
	return key, err
}

func acquireKey[In wire.RegisterRequest | wire.AddKeyRequest](ctx context.Context, t *Transport, path string, in In) (out wire.KeyResponse, key Key, err error) {
	if t.keys == nil || *t.password.Load() == "" {
		return out, key, errors.New("otjwt: a device key needs Config.KeyStore and Config.Password")
	}
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	select {
	case t.enrolling <- struct{}{}: // else two calls could both find the store empty
		defer func() { <-t.enrolling }()
	case <-ctx.Done():
		return out, key, context.Cause(ctx)
	}
	out, err = supervise(ctx, t.timeout, func(ctx context.Context) (wire.KeyResponse, error) {
		switch _, err := t.loadKey(ctx); {
		case err == nil:
			return wire.KeyResponse{}, ErrKeyExists
		case !errors.Is(err, ErrNoKey):
			return wire.KeyResponse{}, err
		case ctx.Err() != nil:
			return wire.KeyResponse{}, ctx.Err()
		}
		return postUnsigned[wire.KeyResponse](ctx, t, path, in)
	}, nil)
	if err != nil {
		return out, key, err
	}
	if key, err = protocol.NewKey(out.KeyID, out.Key); err != nil {
		return out, key, fmt.Errorf("otjwt: the server's answer: %w", err)
	}
	// The server tells a key only once, so saving it has a time limit of its own.
	return out, key, superviseErr(context.WithoutCancel(ctx), t.timeout, func(ctx context.Context) error { return t.switchToKey(ctx, key) })
}

// switchToKey saves a key that may be another account's. A Transport that is
// logged out stays so.
func (t *Transport) switchToKey(ctx context.Context, key Key) error {
	defer t.beginSave(ctx)()
	// The next user's may have come during the call. A failure to look must not lose this one.
	if _, err := t.loadKey(ctx); err == nil {
		return ErrKeyExists
	}
	if err := t.saveKey(ctx, key); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if l := t.login.Load(); l.err() == nil {
		t.beginLogin(nil)
		l.end(errNewKey)
	}
	return nil
}

// Keys lists the account's keys.
func (t *Transport) Keys(ctx context.Context) ([]KeyInfo, error) {
	l := t.login.Load()
	req, err := t.endpointRequest(ctx, http.MethodGet, wire.PathKeys, nil)
	if err != nil {
		return nil, err
	}
	list, err := exchange[wire.KeyList](l.roundTrip, req)
	return list.Keys, err
}

// RevokeKey deletes one of the account's keys and ends that key's sessions.
func (t *Transport) RevokeKey(ctx context.Context, keyID, password string) error {
	_, err := post[none](ctx, t, t.login.Load().roundTrip, wire.PathRevoke, wire.RevokeRequest{KeyID: keyID, Password: password})
	return err
}

// ChangePassword ends the account's other sessions. This Transport goes on,
// and uses the new password for later logins, unless the next user has come
// in the meantime.
func (t *Transport) ChangePassword(ctx context.Context, password, newPassword string) error {
	l, before := t.login.Load(), t.password.Load()
	_, err := post[none](ctx, t, l.roundTrip, wire.PathPassword, wire.PasswordRequest{Password: password, NewPassword: newPassword})
	if err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	current := t.login.Load()
	// Another password that has been set since is the next user's: Register needs
	// no Logout. After Logout, so is an equal one.
	now := t.password.Load()
	if l.err() == nil && (*now == *before || *now == password) || now == before && current.subject == l.subject {
		t.password.Store(&newPassword)
		current.liftLoginPause()
	}
	return nil
}
