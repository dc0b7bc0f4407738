package core

import (
	"context"
	"fmt"
	"time"
)

// limit gives one call to a store, a ledger or a hook its deadline and names the party
// in its error.
type limit struct {
	party   string
	timeout time.Duration
}

func (l limit) do(ctx context.Context, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, l.timeout)
	defer cancel()
	if err := call(ctx); err != nil {
		return fmt.Errorf("%s: %w", l.party, err)
	}
	return nil
}

type timedStore struct {
	Store
	limit
}

func storeWithTimeout(s Store, timeout time.Duration) Store {
	if _, neverWaits := s.(*memoryStore); neverWaits {
		return s
	}
	return timedStore{s, limit{"store", timeout}}
}

func (s timedStore) Account(ctx context.Context, username string) (a AccountRecord, err error) {
	err = s.do(ctx, func(ctx context.Context) error { a, err = s.Store.Account(ctx, username); return err })
	return a, err
}

func (s timedStore) Key(ctx context.Context, id string) (k KeyRecord, err error) {
	err = s.do(ctx, func(ctx context.Context) error { k, err = s.Store.Key(ctx, id); return err })
	return k, err
}

func (s timedStore) Session(ctx context.Context, id string) (r SessionRecord, k KeyRecord, err error) {
	err = s.do(ctx, func(ctx context.Context) error { r, k, err = s.Store.Session(ctx, id); return err })
	return r, k, err
}

func (s timedStore) Records(ctx context.Context, subject string) (r Records, err error) {
	err = s.do(ctx, func(ctx context.Context) error { r, err = s.Store.Records(ctx, subject); return err })
	return r, err
}

func (s timedStore) Update(ctx context.Context, subject string, decide func(Records) (Change, error)) error {
	return s.do(ctx, func(ctx context.Context) error { return s.Store.Update(ctx, subject, decide) })
}

func (s timedStore) Subjects(ctx context.Context, after string, n int) (page []string, err error) {
	err = s.do(ctx, func(ctx context.Context) error { page, err = s.Store.Subjects(ctx, after, n); return err })
	return page, err
}

type timedLedger struct {
	Ledger
	limit
}

func ledgerWithTimeout(l Ledger, timeout time.Duration) Ledger {
	// A timer would cost more than the memory ledger's whole call.
	if _, neverWaits := l.(*memoryLedger); neverWaits {
		return l
	}
	return timedLedger{l, limit{"ledger", timeout}}
}

func (l timedLedger) Admit(ctx context.Context, now time.Time, t TokenRef, ttl time.Duration) error {
	return l.do(ctx, func(ctx context.Context) error { return l.Ledger.Admit(ctx, now, t, ttl) })
}

func (l timedLedger) Spend(ctx context.Context, now time.Time, t TokenRef, stream uint64, counter uint32) error {
	return l.do(ctx, func(ctx context.Context) error { return l.Ledger.Spend(ctx, now, t, stream, counter) })
}

func (l timedLedger) Highest(ctx context.Context, now time.Time, t TokenRef, stream uint64) (n uint32, err error) {
	err = l.do(ctx, func(ctx context.Context) error { n, err = l.Ledger.Highest(ctx, now, t, stream); return err })
	return n, err
}

func (l timedLedger) Strike(ctx context.Context, now time.Time, t TokenRef, most int) error {
	return l.do(ctx, func(ctx context.Context) error { return l.Ledger.Strike(ctx, now, t, most) })
}

func (l timedLedger) Drop(ctx context.Context, session string) error {
	return l.do(ctx, func(ctx context.Context) error { return l.Ledger.Drop(ctx, session) })
}

func (l timedLedger) SpendProof(ctx context.Context, now time.Time, owner, proof string, ttl time.Duration) error {
	return l.do(ctx, func(ctx context.Context) error { return l.Ledger.SpendProof(ctx, now, owner, proof, ttl) })
}

func (l timedLedger) Count(ctx context.Context, now time.Time, name string, delta int, window time.Duration) (n int, reset time.Duration, err error) {
	err = l.do(ctx, func(ctx context.Context) error {
		n, reset, err = l.Ledger.Count(ctx, now, name, delta, window)
		return err
	})
	return n, reset, err
}
