package core

import (
	"cmp"
	"reflect"
	"slices"
	"time"
)

// edit is a subject's records inside a transaction. Code changes them in
// place; update works out what to write.
type edit struct {
	Records
	now    time.Time
	events []Event // sent once the change is stored
	// justExpired are the sessions that are ended only because they have expired.
	justExpired []string
}

// deleteExpired leaves the sessions that are half ended, whose event is still due. It ends
// those that another server may take for live: without their rows, no logout could reach it.
func (e *edit) deleteExpired() {
	for i, session := range e.Sessions {
		if !session.Ended && session.justExpired(e.now) {
			e.Sessions[i].Ended = true
			e.justExpired = append(e.justExpired, session.ID)
		}
	}
	change := e.expired(e.now)
	change.DeleteSessions = slices.DeleteFunc(change.DeleteSessions, func(id string) bool {
		session, _ := e.session(id)
		return session.Ended
	})
	e.apply(change)
}

func difference(before, after Records) (c Change) {
	if !reflect.DeepEqual(before.Account, after.Account) {
		c.PutAccount, c.DeleteAccount = after.Account, after.Account == nil
	}
	c.PutKeys, c.DeleteKeys = changedRows(before.Keys, after.Keys, func(k KeyRecord) string { return k.ID })
	c.PutSessions, c.DeleteSessions = changedRows(before.Sessions, after.Sessions, func(s SessionRecord) string { return s.ID })
	return c
}

func changedRows[T KeyRecord | SessionRecord](before, after []T, id func(T) string) (puts []T, deletes []string) {
	old := make(map[string]*T, len(before))
	for i, row := range before {
		old[id(row)] = &before[i]
	}
	for i, row := range after {
		if !reflect.DeepEqual(old[id(row)], &after[i]) {
			puts = append(puts, row)
		}
		delete(old, id(row))
	}
	for gone := range old {
		deletes = append(deletes, gone)
	}
	return puts, deletes
}

func (e *edit) note(kind EventKind, keyID string) {
	e.events = append(e.events, Event{Kind: kind, KeyID: keyID})
}

// liveSession returns a session's row, to be changed in place, or nil if it is over.
func (e *edit) liveSession(id string) *SessionRecord {
	for i, session := range e.Sessions {
		if session.ID != id || session.Ended {
			continue
		}
		if _, hasKey := e.key(session.KeyID); hasKey {
			return &e.Sessions[i]
		}
	}
	return nil
}

// endSessions ends the sessions that match, and deletes their session keys.
func (e *edit) endSessions(match func(SessionRecord) bool) {
	for i, session := range e.Sessions {
		if session.Ended || !match(session) {
			continue
		}
		e.Sessions[i].Ended = true
		e.Keys = slices.DeleteFunc(e.Keys, func(k KeyRecord) bool { return k.ID == session.KeyID && k.Kind == KeySession })
	}
}

func everySession(SessionRecord) bool { return true }

// deleteKey deletes a key and ends its sessions.
func (e *edit) deleteKey(id string) {
	e.endSessions(func(s SessionRecord) bool { return s.KeyID == id })
	e.Keys = slices.DeleteFunc(e.Keys, func(k KeyRecord) bool { return k.ID == id })
}

// addSession ends the oldest sessions of its key until the new one fits. The
// sessions of a subject's session keys count together.
func (e *edit) addSession(session SessionRecord, kind KeyKind, most int) {
	var peers []SessionRecord
	for _, s := range e.Sessions {
		if key, _ := e.key(s.KeyID); !s.Ended && (s.KeyID == session.KeyID || kind == KeySession && key.Kind == KeySession) {
			peers = append(peers, s)
		}
	}
	slices.SortStableFunc(peers, func(a, b SessionRecord) int { return cmp.Compare(a.Created.UnixMilli(), b.Created.UnixMilli()) })
	for _, oldest := range peers[:max(len(peers)+1-most, 0)] {
		e.endSessions(func(s SessionRecord) bool { return s.ID == oldest.ID })
	}
	e.Sessions = append(e.Sessions, session)
	e.events = append(e.events, Event{Kind: EventLogin, SessionID: session.ID, KeyID: session.KeyID})
}

// closeRegistration keeps the password alone from replacing an account's device
// keys, once they have been used, added to or revoked.
func (e *edit) closeRegistration() {
	if e.Account != nil {
		e.Account.Active = true
	}
}
