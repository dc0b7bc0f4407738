package core

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
)

func (r *Records) key(id string) (KeyRecord, bool) {
	return find(r.Keys, func(k KeyRecord) bool { return k.ID == id })
}

func (r *Records) session(id string) (SessionRecord, bool) {
	return find(r.Sessions, func(s SessionRecord) bool { return s.ID == id })
}

func find[T any](rows []T, match func(T) bool) (row T, found bool) {
	if i := slices.IndexFunc(rows, match); i >= 0 {
		return rows[i], true
	}
	return row, false
}

func (k KeyRecord) expired(now time.Time) bool { return !k.Expires.IsZero() && !k.Expires.After(now) }

func (s SessionRecord) expired(now time.Time) bool { return !s.Expires.After(now) }

// expired returns the change that deletes what has expired.
func (r *Records) expired(now time.Time) (c Change) {
	for _, key := range r.Keys {
		if key.expired(now) {
			c.DeleteKeys = append(c.DeleteKeys, key.ID)
		}
	}
	for _, session := range r.Sessions {
		if session.expired(now) {
			c.DeleteSessions = append(c.DeleteSessions, session.ID)
		}
	}
	return c
}

// apply makes the change in r, which then shares no memory with c.
func (r *Records) apply(c Change) {
	if c.DeleteAccount {
		r.Account = nil
	}
	if c.PutAccount != nil {
		r.Account = new(c.PutAccount.clone())
	}
	r.Keys = slices.DeleteFunc(r.Keys, func(k KeyRecord) bool { return slices.Contains(c.DeleteKeys, k.ID) })
	for _, key := range c.PutKeys {
		r.Keys = put(r.Keys, key.clone(), func(k KeyRecord) bool { return k.ID == key.ID })
	}
	r.Sessions = slices.DeleteFunc(r.Sessions, func(s SessionRecord) bool { return slices.Contains(c.DeleteSessions, s.ID) })
	for _, session := range c.PutSessions {
		r.Sessions = put(r.Sessions, session, func(s SessionRecord) bool { return s.ID == session.ID })
	}
}

func put[T any](rows []T, row T, same func(T) bool) []T {
	if i := slices.IndexFunc(rows, same); i >= 0 {
		rows[i] = row
		return rows
	}
	return append(rows, row)
}

// clone returns a deep copy, which is empty for a nil r.
func (r *Records) clone() (c Records) {
	if r == nil {
		return c
	}
	if r.Account != nil {
		c.Account = new(r.Account.clone())
	}
	c.Keys, c.Sessions = slices.Clone(r.Keys), slices.Clone(r.Sessions)
	for i, key := range c.Keys {
		c.Keys[i] = key.clone()
	}
	return c
}

func (a AccountRecord) clone() AccountRecord {
	a.Profile, a.SealedAuthenticator = bytes.Clone(a.Profile), bytes.Clone(a.SealedAuthenticator)
	return a
}

func (k KeyRecord) clone() KeyRecord {
	k.Sealed, k.Claims, k.Salt = bytes.Clone(k.Sealed), bytes.Clone(k.Claims), bytes.Clone(k.Salt)
	return k
}

// A binding ties an encrypted value to its row.

func (k KeyRecord) binding() []byte {
	return wire.Fields("otjwt/1 key", k.ID, k.Subject, string(k.Kind))
}

func (a AccountRecord) binding() []byte { return wire.Fields("otjwt/1 authenticator", a.Subject) }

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

// listSessions returns the live ones, oldest first.
func (r *Records) listSessions(now time.Time) []SessionInfo {
	list := []SessionInfo{}
	for _, s := range r.Sessions {
		if key, ok := r.key(s.KeyID); ok && !s.Ended && !s.expired(now) && !key.expired(now) {
			list = append(list, SessionInfo{
				ID: s.ID, Label: key.Label, KeyID: key.ID, KeyKind: key.Kind, Address: s.Address, UserAgent: s.UserAgent,
				Created: s.Created.UTC(), Renewed: s.Renewed.UTC(), Expires: s.Expires.UTC(),
			})
		}
	}
	slices.SortFunc(list, func(a, b SessionInfo) int { return cmp.Or(a.Created.Compare(b.Created), cmp.Compare(a.ID, b.ID)) })
	return list
}

func (k KeyRecord) info() KeyInfo {
	return KeyInfo{ID: k.ID, Kind: k.Kind, Label: k.Label, Created: k.Created.UTC(), Expires: k.Expires.UTC()}
}

func (r *Records) successor(keyID string) (KeyRecord, bool) {
	return find(r.Keys, func(k KeyRecord) bool { return k.Replaces == keyID })
}

func (a AccountRecord) public() Account {
	return Account{Subject: a.Subject, Username: a.Username, Profile: a.Profile, Created: a.Created.UTC()}
}
