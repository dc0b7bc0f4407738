package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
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
	p, err := newPermit(spec.Scopes, spec.Claims)
	if err != nil {
		return Key{}, err
	}
	record := KeyRecord{Subject: spec.Subject, Kind: KeyService, Label: spec.Label, Scope: p.scope, Claims: p.claims, Expires: spec.Expires}
	now := a.cfg.Now()
	if record.expired(now) {
		return Key{}, invalid("Expires has passed")
	}
	// Claims that fit no token should fail here, not at each login.
	if _, err := a.mint(a.newSession(record, cookieHash("")), p, now); err != nil {
		return Key{}, err
	}
	return a.addKey(ctx, record, func(*edit) error { return nil })
}

// CreateDeviceKey makes another key for an account, without its authenticator
// code. It fails with ErrNotFound if the subject has no account.
func (a *Auth) CreateDeviceKey(ctx context.Context, subject, label string) (Key, error) {
	return a.addKey(ctx, KeyRecord{Subject: subject, Kind: KeyDevice, Label: label}, (*edit).needAccount)
}

// newKey completes a record with an id and a new K.
func (a *Auth) newKey(record KeyRecord) (KeyRecord, Key) {
	return a.sealKey(record, randomBytes(wire.KeySize))
}

func (a *Auth) sealKey(record KeyRecord, secret []byte) (KeyRecord, Key) {
	record.ID, record.Created = newID(), a.cfg.Now()
	record.Sealed = a.ring.seal(secret, record.binding())
	return record, wire.RawKey(record.ID, secret)
}

// addKey stores a new key if confirm, in the same transaction, agrees.
func (a *Auth) addKey(ctx context.Context, record KeyRecord, confirm func(*edit) error) (Key, error) {
	if err := checkText("label", record.Label, maxLabelBytes); err != nil {
		return Key{}, err
	}
	record, key := a.newKey(record)
	err := a.update(ctx, record.Subject, func(e *edit) error {
		if err := confirm(e); err != nil {
			return err
		}
		if most := a.cfg.Limits.KeysPerSubject; len(e.listKeys(e.now)) >= most {
			return refuse(CodeTooManyKeys, fmt.Sprintf("the subject has %d keys already; revoke one first", most))
		}
		if record.Kind == KeyDevice {
			e.closeRegistration()
		}
		e.Keys = append(e.Keys, record)
		e.note(EventKeyAdded, record.ID)
		return nil
	})
	if err != nil {
		return Key{}, err
	}
	return key, nil
}

// Keys lists a subject's device and service keys, oldest first.
func (a *Auth) Keys(ctx context.Context, subject string) ([]KeyInfo, error) {
	records, err := a.records(ctx, subject)
	if err != nil {
		return nil, err
	}
	return records.listKeys(a.cfg.Now()), nil
}

func (a *Auth) records(ctx context.Context, subject string) (Records, error) {
	if err := checkSubject(subject); err != nil {
		return Records{}, err
	}
	return a.store.Records(ctx, subject)
}

// listKeys shows a device key and its waiting successor as the one key they are.
func (r *Records) listKeys(now time.Time) []KeyInfo {
	list := []KeyInfo{}
	for _, key := range r.Keys {
		if key.Kind != KeySession && key.Replaces == "" && !key.expired(now) {
			list = append(list, key.info())
		}
	}
	slices.SortFunc(list, func(a, b KeyInfo) int { return cmp.Or(a.Created.Compare(b.Created), cmp.Compare(a.ID, b.ID)) })
	return list
}

func (k KeyRecord) info() KeyInfo {
	return KeyInfo{ID: k.ID, Kind: k.Kind, Label: k.Label, Created: k.Created.UTC(), Expires: k.Expires.UTC()}
}

// RevokeKey deletes a subject's key and ends its sessions. It fails with
// ErrNotFound if the subject has no such key. A device key gets a new id when it
// changes, so take the id from [Auth.Keys]. After any other error, call it again.
func (a *Auth) RevokeKey(ctx context.Context, subject, keyID string) error {
	return a.revokeKey(ctx, subject, keyID, func(*edit) error { return nil })
}

func (a *Auth) revokeKey(ctx context.Context, subject, keyID string, confirm func(*edit) error) error {
	found := false
	err := a.update(ctx, subject, func(e *edit) error {
		if err := confirm(e); err != nil {
			return err
		}
		var key KeyRecord
		// A missing key does not abort: the update may have sessions to finish ending.
		if key, found = e.key(keyID); found {
			// A key and its waiting successor go together. Either leads to the other.
			successor, _ := e.successor(keyID)
			for _, id := range []string{keyID, key.Replaces, successor.ID} {
				e.deleteKey(id)
			}
			if key.Kind == KeyDevice {
				e.closeRegistration()
			}
			e.note(EventKeyRevoked, keyID)
		}
		return nil
	})
	if err == nil && !found {
		return ErrNotFound
	}
	return err
}

func (r *Records) successor(keyID string) (KeyRecord, bool) {
	return find(r.Keys, func(k KeyRecord) bool { return k.Replaces == keyID })
}

// Reencrypt encrypts all stored keys and authenticator secrets with the first
// of Config.Secrets and returns how many it changed. It is safe to run while
// servers work, and to run again. A subject whose rows cannot be decrypted is
// passed over and named in the error (the first ten of them).
func (a *Auth) Reencrypt(ctx context.Context) (changed int, err error) {
	const pageSize, mostNamed = 1000, 10
	var skipped []error
	for after := ""; ; {
		page, err := a.store.Subjects(ctx, after, pageSize)
		if err != nil || len(page) == 0 {
			return changed, errors.Join(append(skipped, err)...)
		}
		for _, after = range page {
			var n int
			var unreadable error
			err := a.update(ctx, after, func(e *edit) error {
				n, unreadable = a.ring.resealAll(&e.Records)
				return nil
			})
			if err = cmp.Or(err, ctx.Err()); err != nil {
				return changed, err
			}
			changed += n
			if unreadable != nil && len(skipped) < mostNamed {
				skipped = append(skipped, fmt.Errorf("otjwt: subject %q: %w", after, unreadable))
			}
		}
	}
}

func (r keyring) resealAll(records *Records) (changed int, firstErr error) {
	count := func(did bool, err error) {
		if firstErr = cmp.Or(firstErr, err); did {
			changed++
		}
	}
	if account := records.Account; account != nil {
		count(r.reseal(&account.SealedAuthenticator, account.binding()))
	}
	for i, key := range records.Keys {
		count(r.reseal(&records.Keys[i].Sealed, key.binding()))
	}
	return changed, firstErr
}
