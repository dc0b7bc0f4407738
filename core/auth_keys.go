package core

import (
	"context"
	"time"
)

// ServiceKey describes a key for a machine client.
type ServiceKey struct {
	// Subject is the machine's id: 1 to 255 bytes of text.
	Subject string
	// Label is for people: up to 100 bytes of text.
	Label  string
	Scopes []string
	// Claims is nil or any value that marshals to a JSON object.
	Claims any
	// Expires, if set, ends the key and its sessions.
	Expires time.Time
}

// CreateServiceKey makes a key that logs in without a password. The key cannot
// be read again. To change it, create another and revoke this one.
func (a *Auth) CreateServiceKey(ctx context.Context, spec ServiceKey) (Key, error) {
	return ask(a, func() (Key, error) { return a.sessions.createServiceKey(ctx, spec) })
}

// Keys lists a subject's device and service keys, oldest first.
func (a *Auth) Keys(ctx context.Context, subject string) ([]KeyInfo, error) {
	records, err := a.records(ctx, subject)
	if err != nil {
		return nil, err
	}
	return records.listKeys(a.sessions.now()), nil
}

func (a *Auth) records(ctx context.Context, subject string) (Records, error) {
	return ask(a, func() (Records, error) { return a.sessions.records(ctx, subject) })
}

// RevokeKey deletes a subject's key and ends its sessions. It fails with
// ErrNotFound if the subject has no such key. A device key gets a new id when it
// changes, so take the id from [Auth.Keys]. After any other error, call it again.
func (a *Auth) RevokeKey(ctx context.Context, subject, keyID string) error {
	return a.do(func() error { return a.sessions.revokeKey(ctx, subject, keyID, noChange) })
}

// Reencrypt encrypts all stored keys and authenticator secrets with the first
// of Config.Secrets and returns how many it changed. It is safe to run while
// servers work, and to run again. A subject whose rows cannot be decrypted is
// passed over and named in the error (the first ten of them).
func (a *Auth) Reencrypt(ctx context.Context) (changed int, err error) {
	return ask(a, func() (int, error) { return a.sessions.reencrypt(ctx) })
}
