package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/names"
	"github.com/otjwt/otjwt/core/internal/permit"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/internal/wire"
)

func (s *sessions) createServiceKey(ctx context.Context, spec ServiceKey) (Key, error) {
	p, err := permit.New(spec.Scopes, spec.Claims)
	if err != nil {
		return Key{}, err
	}
	record := KeyRecord{Subject: spec.Subject, Kind: KeyService, Label: spec.Label, Scope: p.Scope, Claims: p.Claims, Expires: spec.Expires}
	if record.expired(s.now()) {
		return Key{}, refusal.Invalid("Expires has passed")
	}
	if err := s.checkFits(record.Subject, p); err != nil {
		return Key{}, err
	}
	return s.addKey(ctx, record, noChange)
}

// checkFits lets claims that fit no token fail now, and not at each login or renewal.
func (s *sessions) checkFits(subject string, p permit.Permit) error {
	now := s.now()
	_, _, err := s.mint(s.newSession(KeyRecord{Subject: subject}, new(http.Cookie)), p, now, now.UnixMilli())
	return err
}

// newKey completes a record with an id and a new K.
func (s *sessions) newKey(record KeyRecord) (KeyRecord, Key) {
	return s.sealKey(record, ids.Random(wire.KeySize))
}

func (s *sessions) sealKey(record KeyRecord, secret []byte) (KeyRecord, Key) {
	record.ID, record.Created = ids.New(), s.now()
	// These may share memory with a request, which the record outlives.
	record.Subject, record.Label = strings.Clone(record.Subject), strings.Clone(record.Label)
	record.Sealed = s.ring.Seal(secret, record.binding())
	return record, wire.RawKey(record.ID, secret)
}

// addKey stores a new key if confirm, in the same transaction, agrees.
func (s *sessions) addKey(ctx context.Context, record KeyRecord, confirm func(*edit) error) (Key, error) {
	if err := names.CheckLabel(record.Label); err != nil {
		return Key{}, err
	}
	record, key := s.newKey(record)
	err := s.update(ctx, record.Subject, func(e *edit) error {
		if err := confirm(e); err != nil {
			return err
		}
		if most := s.limits.KeysPerSubject; len(e.listKeys(e.now)) >= most {
			return refusal.New(CodeTooManyKeys, fmt.Sprintf("the subject has %d keys already; revoke one first", most))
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

func (s *sessions) revokeKey(ctx context.Context, subject, keyID string, confirm func(*edit) error) error {
	found := false
	err := s.update(ctx, subject, func(e *edit) error {
		if err := confirm(e); err != nil {
			return err
		}
		key, stored := e.key(keyID)
		// A missing key does not abort: the update may have sessions to finish ending.
		if found = stored && !e.isMark(key); found {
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

func (s *sessions) reencrypt(ctx context.Context) (changed int, err error) {
	const pageSize, mostNamed = 1000, 10
	var skipped []error
	for after := ""; ; {
		page, err := s.store.Subjects(ctx, after, pageSize)
		if err != nil || len(page) == 0 {
			return changed, errors.Join(append(skipped, err)...)
		}
		for _, after = range page {
			var n int
			var unreadable error
			err := s.update(ctx, after, func(e *edit) error {
				n, unreadable = s.resealAll(&e.Records)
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

func (s *sessions) resealAll(records *Records) (changed int, firstErr error) {
	count := func(did bool, err error) {
		if firstErr = cmp.Or(firstErr, err); did {
			changed++
		}
	}
	if account := records.Account; account != nil {
		count(s.ring.Reseal(&account.SealedAuthenticator, account.binding()))
	}
	for i, key := range records.Keys {
		count(s.ring.Reseal(&records.Keys[i].Sealed, key.binding()))
	}
	return changed, firstErr
}
