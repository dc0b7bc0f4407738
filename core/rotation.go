package core

import (
	"context"

	"github.com/otjwt/otjwt/internal/wire"
)

// offerSuccessor returns the rotate_key refusal for a device key past its age.
// The key has one successor however often it asks, so a client that crashed
// before saving it loses nothing.
func (a *Auth) offerSuccessor(ctx context.Context, key KeyRecord, secret []byte, passwordHash string) error {
	var next KeyRecord
	err := a.update(ctx, key.Subject, func(e *edit) error {
		if err := e.checkLoginCurrent(key, passwordHash); err != nil {
			return err
		}
		var offered bool
		if next, offered = e.successor(key.ID); !offered {
			next = key
			next.Replaces, next.Salt = key.ID, randomBytes(wire.KeySize)
			next, _ = a.sealKey(next, wire.NextKey(secret, next.Salt))
			e.Keys = append(e.Keys, next)
		}
		return nil
	})
	if err != nil {
		return err
	}
	refusal := refuse(CodeRotateKey, "this key is due to be changed: derive its successor, save it and log in with it")
	refusal.keyID, refusal.salt = next.ID, wire.Encode(next.Salt)
	return refusal
}

// completeRotation runs at a login. If the key is a successor, the client has
// now shown that it has it, so the old key can go. So does the salt, without
// which the old key does not lead to the new one.
func (e *edit) completeRotation(keyID string) {
	for i, key := range e.Keys {
		if key.ID == keyID && key.Replaces != "" {
			e.Keys[i].Replaces, e.Keys[i].Salt, e.Keys[i].Created = "", nil, e.now
			e.deleteKey(key.Replaces)
			e.events = append(e.events, Event{Kind: EventKeyRotated, KeyID: keyID, OldKeyID: key.Replaces})
			return
		}
	}
}
