package core

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/otjwt/otjwt/core/internal/permit"
)

// A login asks Config.Authorize before its session is stored, so ExpireTokens can miss
// it. ExpireTokens therefore leaves a mark, which makes logins ask again once they are
// stored. The mark is a session key without a session: every Store keeps and sweeps one.
const (
	markLabel = "tokens expired"
	markTTL   = 5 * time.Minute
	// slowLogin is so much less than markTTL that no clock's error hides a mark.
	slowLogin = time.Minute
)

var errStoreDropsRights = errors.New("otjwt: the Store does not keep SessionRecord's RightsChanged, OwnRights, Scope and Claims, " +
	"so the old rights may still apply: add those fields to it, or end the session")

func (e *edit) isMark(key KeyRecord) bool {
	return key.Kind == KeySession && key.Label == markLabel && !slices.ContainsFunc(e.Sessions, func(s SessionRecord) bool { return s.KeyID == key.ID })
}

// deleteAllKeys spares the mark, which a login that is under way must still find.
func (e *edit) deleteAllKeys() {
	e.Keys = slices.DeleteFunc(e.Keys, func(k KeyRecord) bool { return !e.isMark(k) })
}

func (e *edit) mayHaveExpiredTokensSince(began time.Time) bool {
	return e.now.Sub(began) > slowLogin || slices.ContainsFunc(e.Keys, e.isMark)
}

func (s *sessions) expireTokens(ctx context.Context, subject string) error {
	return s.changeRights(ctx, subject, func(e *edit) (changed []*SessionRecord, _ error) {
		mark, _ := s.newKey(KeyRecord{Subject: subject, Kind: KeySession, Label: markLabel, Expires: e.now.Add(markTTL)})
		e.Keys = append(slices.DeleteFunc(e.Keys, e.isMark), mark)
		for i, session := range e.Sessions {
			if !session.Ended {
				changed = append(changed, &e.Sessions[i])
			}
		}
		e.note(EventRightsChanged, "")
		return changed, nil
	})
}

func (s *sessions) setRights(ctx context.Context, subject, id string, rights Rights) error {
	p, err := permit.New(rights.Scopes, rights.Claims)
	if err == nil {
		err = s.checkFits(subject, p)
	}
	if err != nil {
		return err
	}
	return s.changeRights(ctx, subject, func(e *edit) ([]*SessionRecord, error) {
		session := e.liveSession(id)
		if session == nil {
			return nil, ErrNotFound
		}
		// A key that serves this session alone takes them, where every release looks.
		if key := &e.Keys[slices.IndexFunc(e.Keys, func(k KeyRecord) bool { return k.ID == session.KeyID })]; key.Kind == KeySession {
			key.Scope, key.Claims = p.Scope, p.Claims
		} else {
			session.OwnRights, session.Scope, session.Claims = true, p.Scope, string(p.Claims)
		}
		e.events = append(e.events, Event{Kind: EventRightsChanged, SessionID: session.ID, KeyID: session.KeyID})
		return []*SessionRecord{session}, nil
	})
}

// changeRights writes the store first and the ledger second, like an ending. A renewal
// goes the other way round: so either it sees the change, or its token is dropped here.
func (s *sessions) changeRights(ctx context.Context, subject string, change func(*edit) ([]*SessionRecord, error)) error {
	var written []SessionRecord
	var events []Event
	err := s.update(ctx, subject, func(e *edit) error {
		changed, err := change(e)
		for _, session := range changed {
			// It must differ from the last, whatever the clocks say.
			session.RightsChanged = time.UnixMilli(max(e.now.UnixMilli(), session.RightsChanged.UnixMilli()+1))
			written = append(written, *session)
		}
		events, e.events = e.events, nil // until the old tokens have stopped working
		return err
	})
	if err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	for _, session := range written {
		if err := s.ledger.Drop(ctx, session.ID); err != nil {
			return fmt.Errorf("otjwt: the change is stored, but the old tokens may still work until it is made again: %w", err)
		}
	}
	if err := s.checkKept(ctx, subject, written); err != nil {
		return err
	}
	for i := range events {
		events[i].Subject = subject
	}
	s.reporter.emit(ctx, events...)
	return nil
}

// checkKept finds out a Store that was written before sessions had these fields. It reads
// in both ways that decide on rights, since a Store may have a query for each: a renewal
// goes by Session, and an update writes back what it was given.
func (s *sessions) checkKept(ctx context.Context, subject string, written []SessionRecord) error {
	var records Records
	if err := s.update(ctx, subject, func(e *edit) error { records = e.Records; return nil }); err != nil {
		return err
	}
	for _, want := range written {
		updated, found := records.session(want.ID)
		read, _, err := s.store.Session(ctx, want.ID)
		switch {
		case !found || errors.Is(err, ErrNotFound): // it has ended since
		case err != nil:
			return err
		case !keepsRights(updated, want) || !keepsRights(read, want):
			return errStoreDropsRights
		default: // all rows go through the same queries
			return nil
		}
	}
	return nil
}

// keepsRights also holds for a session that has changed again since.
func keepsRights(got, want SessionRecord) bool {
	return got.RightsChanged.After(want.RightsChanged) ||
		got.RightsChanged.Equal(want.RightsChanged) && got.OwnRights == want.OwnRights && got.Scope == want.Scope && got.Claims == want.Claims
}
