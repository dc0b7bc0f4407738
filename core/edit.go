package core

import (
	"cmp"
	"context"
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
}

// update is the one way in which core writes the store. A session that change
// ends is written to the store first and dropped from the ledger second, and
// update succeeds only if both do. The session's row, marked as ended, outlives
// a failure, so the subject's next update or the sweep finishes the job.
func (a *Auth) update(ctx context.Context, subject string, change func(*edit) error) error {
	if err := checkSubject(subject); err != nil {
		return err
	}
	var e edit
	err := a.store.Update(ctx, subject, func(before Records) (Change, error) {
		e = edit{Records: before.clone(), now: a.cfg.Now()}
		e.deleteExpired()
		if err := change(&e); err != nil {
			return Change{}, err
		}
		return difference(before, e.Records), nil
	})
	if err != nil {
		if slices.ContainsFunc(e.Sessions, func(s SessionRecord) bool { return s.Ended }) {
			a.unfinished.add(subject) // the change may have been committed all the same
		}
		return err
	}
	// A client that hangs up now must not leave its session half ended.
	ctx = context.WithoutCancel(ctx)
	events, err := a.finishEndings(ctx, subject, e.Sessions)
	for _, event := range e.events {
		event.Subject = subject
		events = append(events, event)
	}
	a.emit(ctx, events...)
	return err
}

// deleteExpired leaves the sessions that are half ended, whose event is still due.
func (e *edit) deleteExpired() {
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

// checkPasswordCurrent refuses a password that was right when it was hashed
// but has been changed since.
func (e *edit) checkPasswordCurrent(checked string) error {
	if e.Account == nil || !sameSecret(e.Account.PasswordHash, checked) {
		return badCredentials("the password changed while it was being checked")
	}
	return nil
}
