package core

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/otjwt/otjwt/core/internal/ids"
)

const (
	defaultStoreBytes = 2 << 30
	rowBytes          = 512 // about what a row's fixed fields and index entries take
	ownRowBytes       = 8 * rowBytes
)

var errStoreFull = errors.New("the memory store is full: raise the limit of NewMemoryStore, or use sqlstore")

type recordIndex = map[string]*Records

type memoryStore struct {
	id string
	mu sync.RWMutex
	// Each leads to all of a subject's records.
	subjects, usernames, keys, sessions recordIndex

	bytes, accountBytes, maxBytes int64
	peakRows                      int
}

// NewMemoryStore returns a [Store] like the default, which forgets everything when
// the process ends. It refuses to grow past about maxBytes (0 means 2 GiB).
// Accounts may take a quarter of that, so that a flood of registrations
// leaves room for logins. One subject's keys and sessions may take about half
// of what the others have left.
func NewMemoryStore(maxBytes int64) Store {
	if maxBytes <= 0 {
		maxBytes = defaultStoreBytes
	}
	return &memoryStore{id: ids.New(), subjects: recordIndex{}, usernames: recordIndex{}, keys: recordIndex{}, sessions: recordIndex{}, maxBytes: maxBytes}
}

func (*memoryStore) inProcess() {}

func (s *memoryStore) StoreID() string { return s.id }

func (s *memoryStore) Account(_ context.Context, username string) (AccountRecord, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	records, ok := s.usernames[username]
	if !ok {
		return AccountRecord{}, ErrNotFound
	}
	return records.Account.clone(), nil
}

func (s *memoryStore) Key(_ context.Context, id string) (KeyRecord, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	records, ok := s.keys[id]
	if !ok {
		return KeyRecord{}, ErrNotFound
	}
	key, _ := records.key(id)
	return key.clone(), nil
}

func (s *memoryStore) Session(_ context.Context, id string) (SessionRecord, KeyRecord, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	records, ok := s.sessions[id]
	if !ok {
		return SessionRecord{}, KeyRecord{}, ErrNotFound
	}
	session, _ := records.session(id)
	key, _ := records.key(session.KeyID)
	return session, key.clone(), nil
}

func (s *memoryStore) Records(_ context.Context, subject string) (Records, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.subjects[subject].clone(), nil
}

func (s *memoryStore) Update(_ context.Context, subject string, decide func(Records) (Change, error)) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.subjects[subject]
	change, err := decide(old.clone())
	if err != nil {
		return err
	}
	if account := change.PutAccount; account != nil {
		if owner, taken := s.usernames[account.Username]; taken && owner != old {
			return ErrUsernameTaken
		}
	}
	next := old.clone()
	next.apply(change)
	oldTotal, oldAccount := storedBytes(old)
	total, account := storedBytes(&next)
	// A subject leaves as much free as it takes, beyond its first few rows.
	free := s.maxBytes - (s.bytes + total - oldTotal)
	if total > oldTotal && free < max(total-account-ownRowBytes, 0) ||
		account > oldAccount && s.accountBytes+account-oldAccount > s.maxBytes/4 {
		return errStoreFull
	}
	s.replace(subject, &next)
	return nil
}

// replace swaps a subject's records, and with them its index entries.
func (s *memoryStore) replace(subject string, next *Records) {
	if old := s.subjects[subject]; old != nil {
		delete(s.subjects, subject)
		s.index(old, -1, func(index recordIndex, name string) { delete(index, name) })
	}
	if next.Account != nil || len(next.Keys)+len(next.Sessions) > 0 {
		s.subjects[subject] = next
		s.index(next, +1, func(index recordIndex, name string) { index[name] = next })
	}
	s.peakRows = max(s.peakRows, s.rows())
}

func (s *memoryStore) index(r *Records, sign int64, edit func(index recordIndex, name string)) {
	if r.Account != nil {
		edit(s.usernames, r.Account.Username)
	}
	for _, key := range r.Keys {
		edit(s.keys, key.ID)
	}
	for _, session := range r.Sessions {
		edit(s.sessions, session.ID)
	}
	total, account := storedBytes(r)
	s.bytes += sign * total
	s.accountBytes += sign * account
}

func (s *memoryStore) rows() int { return len(s.usernames) + len(s.keys) + len(s.sessions) }

func storedBytes(r *Records) (total, account int64) {
	if r == nil {
		return 0, 0
	}
	if r.Account != nil {
		account = int64(rowBytes + len(r.Account.Username) + len(r.Account.Profile))
	}
	total = account
	for _, s := range r.Sessions {
		total += int64(rowBytes + len(s.Address) + len(s.UserAgent) + len(s.Scope) + len(s.Claims))
	}
	for _, key := range r.Keys {
		total += int64(rowBytes + len(key.Label) + len(key.Scope) + len(key.Claims))
	}
	return total, account
}

func (s *memoryStore) Subjects(_ context.Context, after string, limit int) ([]string, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	var page []string
	for subject, r := range s.subjects {
		if subject <= after || r.Account == nil && len(r.Keys) == 0 {
			continue
		}
		if i, _ := slices.BinarySearch(page, subject); i < limit {
			page = slices.Insert(page, i, subject)
			page = page[:min(len(page), limit)]
		}
	}
	return page, nil
}

func (s *memoryStore) EndedSubjects(_ context.Context, limit int) (subjects []string, _ error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for subject, r := range s.subjects {
		if len(subjects) < limit && slices.ContainsFunc(r.Sessions, func(s SessionRecord) bool { return s.Ended }) {
			subjects = append(subjects, subject)
		}
	}
	return subjects, nil
}

func (s *memoryStore) Sweep(_ context.Context, now time.Time) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for subject, r := range s.subjects {
		if change := r.expired(now); len(change.DeleteKeys)+len(change.DeleteSessions) > 0 {
			next := r.clone()
			next.apply(change)
			s.replace(subject, &next)
		}
	}
	if s.rows() < s.peakRows/2 {
		// A Go map keeps its size when emptied, and so does maps.Clone.
		for _, index := range []*recordIndex{&s.subjects, &s.usernames, &s.keys, &s.sessions} {
			*index = maps.Collect(maps.All(*index))
		}
		s.peakRows = s.rows()
	}
	return nil
}
