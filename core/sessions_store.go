package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/names"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/internal/sweep"
)

// errUnfinished marks a failure after a change has been stored. Any other error of
// update means that nothing was written, unless the store lost its own answer.
var errUnfinished = errors.New("the change is stored, but a session that has ended may still work until it is tried again")

// update is the one way in which core writes the store. A session that change
// ends is written to the store first and dropped from the ledger second, and
// update succeeds only if both do. The session's row, marked as ended, outlives
// a failure, so the subject's next update or the sweep finishes the job.
func (s *sessions) update(ctx context.Context, subject string, change func(*edit) error) error {
	if err := names.CheckSubject(subject); err != nil {
		return err
	}
	subject = strings.Clone(subject) // it may share memory with a request, and a store may keep it
	var e edit
	err := s.store.Update(ctx, subject, func(before Records) (Change, error) {
		e = edit{Records: before.clone(), now: s.now()}
		e.deleteExpired()
		if err := change(&e); err != nil {
			return Change{}, err
		}
		return difference(before, e.Records), nil
	})
	if err != nil {
		if slices.ContainsFunc(e.Sessions, func(r SessionRecord) bool { return r.Ended }) {
			s.unfinished.Add(subject) // the change may have been committed all the same
		}
		return err
	}
	// A client that hangs up now must not leave its session half ended.
	ctx = context.WithoutCancel(ctx)
	events, err := s.finishEndings(ctx, subject, e.Sessions)
	events = slices.DeleteFunc(events, func(ended Event) bool { return slices.Contains(e.justExpired, ended.SessionID) })
	for _, event := range e.events {
		event.Subject = subject
		events = append(events, event)
	}
	s.reporter.emit(ctx, events...)
	if err != nil {
		return fmt.Errorf("otjwt: %w: %w", errUnfinished, err)
	}
	return nil
}

// sweepStore leaves what has just expired to update, which also drops it from the ledger.
func sweepStore(ctx context.Context, store Store, now time.Time) error {
	return store.Sweep(ctx, now.Add(-clockSlack))
}

// finishEndings takes the sessions that are marked as ended out of the ledger,
// and then out of the store. Whoever deletes a row gets its event: so the event
// comes when the session has stopped working, and a failure only delays it.
func (s *sessions) finishEndings(ctx context.Context, subject string, sessions []SessionRecord) (events []Event, err error) {
	var dropped []string
	for _, session := range sessions {
		if !session.Ended {
			continue
		}
		if err = s.ledger.Drop(ctx, session.ID); err != nil {
			break
		}
		dropped = append(dropped, session.ID)
	}
	if len(dropped) > 0 {
		// The events stand if this fails: it may have been committed all the same.
		deleteErr := s.store.Update(ctx, subject, func(r Records) (Change, error) {
			events = nil
			change := Change{DeleteSessions: dropped}
			for _, row := range r.Sessions {
				if !slices.Contains(dropped, row.ID) {
					continue
				}
				events = append(events, Event{Kind: EventSessionEnded, Subject: row.Subject, SessionID: row.ID, KeyID: row.KeyID})
				if key, _ := r.key(row.KeyID); key.Kind == KeySession { // left by markAllEnded
					change.DeleteKeys = append(change.DeleteKeys, key.ID)
				}
			}
			return change, nil
		})
		if err == nil {
			err = deleteErr
		}
	}
	if err != nil {
		s.unfinished.Add(subject)
	}
	return events, err
}

// retryEndings finishes what failed, in case nobody asks again.
func (s *sessions) retryEndings(ctx context.Context) error {
	return s.unfinished.Retry(ctx, func(subject string) error { return s.update(ctx, subject, noChange) })
}

// findEndings takes on what any server has left half done, or died over. A server
// that verifies by boxes would otherwise never come across it.
func (s *sessions) findEndings(ctx context.Context) error {
	subjects, err := s.endedLister.EndedSubjects(ctx, sweep.MaxBacklog)
	for _, subject := range subjects {
		s.unfinished.Add(subject)
	}
	return cmp.Or(err, s.retryEndings(ctx))
}

func noChange(*edit) error { return nil }

func (s *sessions) endSession(ctx context.Context, sessionID string) error {
	if !ids.Valid(sessionID) {
		return refusal.Invalid("the session id is not one from Identity.SessionID or Export")
	}
	session, _, err := s.store.Session(ctx, sessionID)
	if errors.Is(err, ErrNotFound) {
		return s.ledger.Drop(ctx, sessionID)
	}
	if err != nil {
		return err
	}
	return s.endSessions(ctx, session.Subject, func(r SessionRecord) bool { return r.ID == sessionID })
}

func (s *sessions) endSessions(ctx context.Context, subject string, match func(SessionRecord) bool) error {
	return s.update(ctx, subject, func(e *edit) error {
		e.endSessions(match)
		return nil
	})
}

func (s *sessions) records(ctx context.Context, subject string) (Records, error) {
	if err := names.CheckSubject(subject); err != nil {
		return Records{}, err
	}
	return s.store.Records(ctx, subject)
}

// unknownSession is the id of a session that the store does not have.
type unknownSession string

func (unknownSession) Error() string { return "the store has no such session" }

// justExpiredSession is the id of a session that a server whose clock is behind still accepts.
type justExpiredSession string

func (justExpiredSession) Error() string { return "the session has just expired" }

// liveSession reads the store, uncached.
func (s *sessions) liveSession(ctx context.Context, now time.Time, id string) (SessionRecord, KeyRecord, error) {
	session, key, err := s.store.Session(ctx, id)
	switch {
	case errors.Is(err, ErrNotFound):
		err = refusal.SessionEnded(unknownSession(id))
	case err != nil:
	case session.Ended:
		// Ending it failed half-way. Nobody is told that it has ended while
		// another server may still accept it.
		var events []Event
		if events, err = s.finishEndings(context.WithoutCancel(ctx), session.Subject, []SessionRecord{session}); err == nil {
			err = refusal.SessionEnded(nil)
		}
		s.reporter.emit(ctx, events...)
	case session.justExpired(now):
		err = refusal.SessionEnded(justExpiredSession(id))
	case session.expired(now) || key.ID == "" || key.expired(now):
		err = refusal.SessionEnded(nil)
	}
	return session, key, err
}
