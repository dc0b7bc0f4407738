package storetest

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/otjwt/otjwt/core"
)

func (t storeTest) decideErrorWritesNothing() {
	refusal := errors.New("decide said no")
	calls := 0
	want(t.T, "Update", t.store.Update(t.Context(), "alice", func(core.Records) (core.Change, error) {
		calls++
		return putAll(sample("alice")), refusal
	}), refusal)
	if calls != 1 {
		t.Fatalf("Update called decide %d times, want once", calls)
	}
	t.holds("alice", core.Records{})
}

func (t storeTest) usernameTakenWritesNothing() {
	alice, bob := t.writeSample("alice"), t.writeSample("bob")
	want(t.T, "taking another's username", t.try("bob", core.Change{
		PutAccount:     &core.AccountRecord{Subject: "bob", Username: alice.Account.Username},
		PutKeys:        []core.KeyRecord{{ID: "new", Subject: "bob", Kind: core.KeyDevice}},
		PutSessions:    []core.SessionRecord{{ID: "new", Subject: "bob", KeyID: "new", Mode: core.ModeRequest, Expires: start}},
		DeleteKeys:     []string{bob.Keys[0].ID},
		DeleteSessions: []string{bob.Sessions[0].ID},
	}), core.ErrUsernameTaken)
	t.holds("alice", alice)
	t.holds("bob", bob)
}

func (t storeTest) usernameIsFreed() {
	name := func(subject, username string) {
		t.Helper()
		account := &core.AccountRecord{Subject: subject, Username: username}
		t.write(subject, core.Change{PutAccount: account})
		t.holds(subject, core.Records{Account: account})
	}
	name("alice", "wanted")
	name("alice", "wanted") // one's own is not taken
	name("alice", "other")
	name("bob", "wanted")
	t.write("bob", core.Change{DeleteAccount: true})
	name("carol", "wanted")
}

func (t storeTest) cancelledUpdateIsWholeOrNothing() {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	// The context ends inside the first update, and so before the second.
	for _, subject := range []string{"alice", "bob"} {
		err := t.store.Update(ctx, subject, func(core.Records) (core.Change, error) {
			cancel()
			return putAll(sample(subject)), nil
		})
		if err == nil || t.records(subject).Account != nil {
			t.holds(subject, sample(subject))
		} else {
			t.holds(subject, core.Records{})
		}
	}
}

// net/http recovers from a panic, so a lock left behind would outlive it.
func (t storeTest) panicReleasesTheSubject() {
	func() {
		defer func() { _ = recover() }()
		_ = t.store.Update(t.Context(), "alice", func(core.Records) (core.Change, error) { panic("in decide") })
	}()
	t.holds("alice", t.writeSample("alice"))
}

// A lock on the subject's rows is not enough: at first there are none.
func (t storeTest) updatesOfANewSubjectTakeTurns() {
	var calls atomic.Int64
	errs := race(func(i int) error {
		return t.store.Update(t.Context(), "alice", func(r core.Records) (core.Change, error) {
			calls.Add(1)
			runtime.Gosched()
			key := core.KeyRecord{ID: strconv.Itoa(i), Subject: "alice", Kind: core.KeyService, Label: strconv.Itoa(len(r.Keys))}
			return core.Change{PutKeys: []core.KeyRecord{key}}, nil
		})
	})
	want(t.T, "parallel Updates", errors.Join(errs...), nil)
	turns := map[string]bool{}
	for _, key := range t.records("alice").Keys {
		turns[key.Label] = true
	}
	if len(turns) != racers || calls.Load() != racers {
		t.Fatalf("%d Updates called decide %d times and saw %d different states", racers, calls.Load(), len(turns))
	}
}

func (t storeTest) usernameRace() {
	rows := func(i int) core.Records {
		r := sample(strconv.Itoa(i))
		r.Account.Username = "wanted"
		return r
	}
	winner := oneWinner(t.T, race(func(i int) error { return t.try(strconv.Itoa(i), putAll(rows(i))) }), core.ErrUsernameTaken)
	t.holds(strconv.Itoa(winner), rows(winner))
	t.pagesThrough([]string{strconv.Itoa(winner)})
}

// Each update writes its number into all three rows. A reader must find one
// number, and none from before the latest update that has returned.
func (t storeTest) readsAreSnapshots() {
	const updates = 100
	version := func(n int64) core.Change {
		r, text := sample("alice"), strconv.FormatInt(n, 10)
		r.Account.PasswordHash, r.Keys[0].Label, r.Sessions[0].CookieHash = text, text, text
		return putAll(r)
	}
	t.write("alice", version(0))
	var written atomic.Int64
	var done atomic.Bool
	var readers sync.WaitGroup
	defer readers.Wait()
	defer done.Store(true)
	watch := func(what string, read func() ([]string, error)) {
		for ; !done.Load(); runtime.Gosched() {
			least := written.Load()
			versions, err := read()
			if err != nil {
				t.Errorf("%s: %v", what, err)
				return
			}
			for _, v := range versions {
				if n, _ := strconv.ParseInt(v, 10, 64); v != versions[0] || n < least {
					t.Errorf("%s: got rows from updates %v after update %d had returned", what, versions, least)
					return
				}
			}
		}
	}
	readers.Go(func() {
		watch("Records", func() ([]string, error) {
			r, err := t.store.Records(t.Context(), "alice")
			if err != nil || r.Account == nil || len(r.Keys) != 1 || len(r.Sessions) != 1 {
				return nil, errors.Join(err, fmt.Errorf("got %s", describe(r)))
			}
			return []string{r.Account.PasswordHash, r.Keys[0].Label, r.Sessions[0].CookieHash}, nil
		})
	})
	readers.Go(func() {
		watch("Session", func() ([]string, error) {
			session, key, err := t.store.Session(t.Context(), sample("alice").Sessions[0].ID)
			return []string{session.CookieHash, key.Label}, err
		})
	})
	for n := int64(1); n <= updates; n++ {
		t.write("alice", version(n))
		written.Store(n)
		runtime.Gosched()
	}
}
