package core

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
)

// maxUnfinished bounds the subjects whose endings the sweep tries again.
const maxUnfinished = 4096

// finishEndings takes the sessions that are marked as ended out of the ledger,
// and then out of the store. Whoever deletes a row gets its event: so the event
// comes when the session has stopped working, and a failure only delays it.
func (a *Auth) finishEndings(ctx context.Context, subject string, sessions []SessionRecord) (events []Event, err error) {
	var dropped []string
	for _, session := range sessions {
		if !session.Ended {
			continue
		}
		if err = a.ledger.Drop(ctx, session.ID); err != nil {
			break
		}
		dropped = append(dropped, session.ID)
	}
	if len(dropped) > 0 {
		// The events stand if this fails: it may have been committed all the same.
		deleteErr := a.store.Update(ctx, subject, func(r Records) (Change, error) {
			events = nil
			for _, s := range r.Sessions {
				if slices.Contains(dropped, s.ID) {
					events = append(events, Event{Kind: EventSessionEnded, Subject: s.Subject, SessionID: s.ID, KeyID: s.KeyID})
				}
			}
			return Change{DeleteSessions: dropped}, nil
		})
		if err == nil {
			err = deleteErr
		}
	}
	if err != nil {
		a.unfinished.add(subject)
	}
	return events, err
}

// retryEndings finishes what failed, in case nobody asks again.
func (a *Auth) retryEndings(ctx context.Context) error {
	for _, subject := range a.unfinished.list() {
		if err := ctx.Err(); err != nil {
			return err
		}
		a.unfinished.remove(subject)
		if err := a.update(ctx, subject, func(*edit) error { return nil }); err != nil {
			a.unfinished.add(subject)
			return err
		}
	}
	return nil
}

type subjectSet struct {
	mu       sync.Mutex
	subjects map[string]bool
}

func (s *subjectSet) add(subject string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.subjects == nil {
		s.subjects = map[string]bool{}
	}
	if len(s.subjects) < maxUnfinished {
		s.subjects[strings.Clone(subject)] = true
	}
}

func (s *subjectSet) remove(subject string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.subjects, subject)
}

func (s *subjectSet) list() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Keys(s.subjects))
}
