package core

import (
	"context"
	"errors"
	"reflect"
	"strings"
	"sync"
	"time"

	"github.com/otjwt/otjwt/core/internal/clientaddr"
	"github.com/otjwt/otjwt/core/internal/guard"
)

// inProcess is an optional interface of a Store or Ledger that lives in this
// process's memory. It never waits, so it needs no timeout.
type inProcess interface{ inProcess() }

// gateFor spares redisledger a goroutine for each call: it returns when its context
// ends. sqlstore does only if its driver does. The type's package decides, because
// a wrapper would inherit a marker method but not the good behaviour.
func gateFor(party string, t reflect.Type, timeout time.Duration) *guard.Gate {
	if t.Kind() == reflect.Pointer && t.Elem().PkgPath() == reflect.TypeFor[Config]().PkgPath()+"/redisledger" {
		return guard.NewInline(party, timeout)
	}
	return guard.New(party, timeout)
}

// A subject's updates run one after another anyway. All but a few wait here, and
// not in the store's queue for connections, ahead of other subjects.
const updatesPerSubject = 4

// timedStore copies the names that it is given. They may share memory with a
// request, which an abandoned call outlives.
type timedStore struct {
	Store
	gate, updates *guard.Gate
}

func storeWithTimeout(s Store, timeout time.Duration) Store {
	if _, neverWaits := s.(inProcess); neverWaits {
		return s
	}
	gate := gateFor("store", reflect.TypeOf(s), timeout)
	return timedStore{s, gate, gate.PerOwner(updatesPerSubject)}
}

// readStore counts the read towards owner's share.
func readStore[T any](ctx context.Context, gate *guard.Gate, owner, name string, read func(context.Context, string) (T, error)) (T, error) {
	name = strings.Clone(name)
	return guard.Call(ctx, gate, owner, func(ctx context.Context) (T, error) { return read(ctx, name) })
}

// askerOf is the owner for a name that a client can invent: its address, where that is known.
func askerOf(ctx context.Context, name string) string {
	if !clientaddr.From(ctx).IsValid() {
		return name
	}
	return "from " + clientaddr.NetworkFrom(ctx)
}

func (s timedStore) Account(ctx context.Context, username string) (AccountRecord, error) {
	return readStore(ctx, s.gate, askerOf(ctx, username), username, s.Store.Account)
}

func (s timedStore) Key(ctx context.Context, id string) (KeyRecord, error) {
	return readStore(ctx, s.gate, askerOf(ctx, id), id, s.Store.Key)
}

func (s timedStore) Session(ctx context.Context, id string) (SessionRecord, KeyRecord, error) {
	type rows struct {
		session SessionRecord
		key     KeyRecord
	}
	r, err := readStore(ctx, s.gate, id, id, func(ctx context.Context, id string) (r rows, err error) {
		r.session, r.key, err = s.Store.Session(ctx, id)
		return r, err
	})
	return r.session, r.key, err
}

func (s timedStore) Records(ctx context.Context, subject string) (Records, error) {
	return readStore(ctx, s.gate, subject, subject, s.Store.Records)
}

func (s timedStore) Subjects(ctx context.Context, after string, n int) ([]string, error) {
	return readStore(ctx, s.gate, after, after, func(ctx context.Context, after string) ([]string, error) { return s.Store.Subjects(ctx, after, n) })
}

var errTooLate = errors.New("otjwt: the update was given up before the store began it")

// Update never lets decide run once it has returned: decide writes to its
// caller's variables, and the caller has reported a failure by then.
func (s timedStore) Update(ctx context.Context, subject string, decide func(Records) (Change, error)) error {
	var mu sync.Mutex
	over := false
	defer func() {
		mu.Lock()
		defer mu.Unlock()
		over = true
	}()
	subject = strings.Clone(subject)
	return s.updates.Do(ctx, subject, func(ctx context.Context) error {
		return s.Store.Update(ctx, subject, func(records Records) (Change, error) {
			mu.Lock()
			defer mu.Unlock()
			if over {
				return Change{}, errTooLate
			}
			return decide(records)
		})
	})
}

type timedLedger struct {
	Ledger
	gate *guard.Gate
}

// timedBoxLedger keeps the optional interface that timedLedger would hide.
type timedBoxLedger struct {
	timedLedger
	boxes BoxLedger
}

func (l timedBoxLedger) Shared() bool { return l.boxes.Shared() }

func (l timedBoxLedger) PutBoxes(ctx context.Context, now time.Time, t TokenRef, boxes map[string][]byte) error {
	return l.gate.Do(ctx, t.Session, func(ctx context.Context) error { return l.boxes.PutBoxes(ctx, now, t, boxes) })
}

// Boxes stands outside its session's share: anyone who has seen a token can cause it.
func (l timedBoxLedger) Boxes(ctx context.Context, now time.Time, t TokenRef, names []string) ([][]byte, error) {
	if l.gate.IsInline() {
		return guard.CallInline(ctx, l.gate, func(ctx context.Context) ([][]byte, error) { return l.boxes.Boxes(ctx, now, t, names) })
	}
	return guard.Call(ctx, l.gate, "boxes "+t.Session, func(ctx context.Context) ([][]byte, error) { return l.boxes.Boxes(ctx, now, t, names) })
}

func ledgerWithTimeout(l Ledger, timeout time.Duration) Ledger {
	// A timer would cost more than the memory ledger's whole call.
	if _, neverWaits := l.(inProcess); neverWaits {
		return l
	}
	timed := timedLedger{l, gateFor("ledger", reflect.TypeOf(l), timeout)}
	if boxes, ok := l.(BoxLedger); ok {
		return timedBoxLedger{timed, boxes}
	}
	return timed
}

func (l timedLedger) Admit(ctx context.Context, now time.Time, t TokenRef, ttl time.Duration) error {
	return l.gate.Do(ctx, t.Session, func(ctx context.Context) error { return l.Ledger.Admit(ctx, now, t, ttl) })
}

// Spend, like Boxes, is on the path of requests, so an inline gate spares it a closure.
func (l timedLedger) Spend(ctx context.Context, now time.Time, t TokenRef, stream uint64, counter uint32) error {
	if l.gate.IsInline() {
		_, err := guard.CallInline(ctx, l.gate, func(ctx context.Context) (none struct{}, _ error) {
			return none, l.Ledger.Spend(ctx, now, t, stream, counter)
		})
		return err
	}
	return l.gate.Do(ctx, t.Session, func(ctx context.Context) error { return l.Ledger.Spend(ctx, now, t, stream, counter) })
}

func (l timedLedger) Highest(ctx context.Context, now time.Time, t TokenRef, stream uint64) (uint32, error) {
	return guard.Call(ctx, l.gate, t.Session, func(ctx context.Context) (uint32, error) { return l.Ledger.Highest(ctx, now, t, stream) })
}

func (l timedLedger) Strike(ctx context.Context, now time.Time, t TokenRef, most int) error {
	return l.gate.Do(ctx, t.Session, func(ctx context.Context) error { return l.Ledger.Strike(ctx, now, t, most) })
}

// Drop stands outside its session's share, which a thief could keep busy.
func (l timedLedger) Drop(ctx context.Context, session string) error {
	session = strings.Clone(session)
	return l.gate.Do(ctx, "drop "+session, func(ctx context.Context) error { return l.Ledger.Drop(ctx, session) })
}

func (l timedLedger) SpendProof(ctx context.Context, now time.Time, owner, proof string, ttl time.Duration) error {
	return l.gate.Do(ctx, "proofs "+owner, func(ctx context.Context) error { return l.Ledger.SpendProof(ctx, now, owner, proof, ttl) })
}

func (l timedLedger) Count(ctx context.Context, now time.Time, name string, delta int, window time.Duration) (int, time.Duration, error) {
	type counter struct {
		count int
		reset time.Duration
	}
	c, err := guard.Call(ctx, l.gate, name, func(ctx context.Context) (c counter, err error) {
		c.count, c.reset, err = l.Ledger.Count(ctx, now, name, delta, window)
		return c, err
	})
	return c.count, c.reset, err
}
