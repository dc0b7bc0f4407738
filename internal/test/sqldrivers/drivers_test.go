package sqldrivers

import (
	"context"
	"database/sql"
	"errors"
	"path/filepath"
	"sync"
	"testing"
	"time"

	_ "github.com/lib/pq"
	_ "github.com/mattn/go-sqlite3"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/sqlstore"
	"github.com/otjwt/otjwt/core/storetest"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// database is an empty database that a test can open many times.
type database struct {
	dialect     sqlstore.Dialect
	driver, dsn string
}

func mattn(dsn string) database { return database{sqlstore.SQLite, "sqlite3", dsn} }
func pq(dsn string) database    { return database{sqlstore.PostgreSQL, "postgres", dsn} }

func newFile(t *testing.T) string { return filepath.Join(t.TempDir(), "otjwt.db") }

// onEach runs test for each driver, with the plainest name and with one whose
// settings change how the driver talks to the database.
func onEach(t *testing.T, test func(t *testing.T, create func(*testing.T) database)) {
	t.Run("mattn", func(t *testing.T) {
		test(t, func(t *testing.T) database { return mattn(sqlstore.SQLiteDSN(newFile(t))) })
	})
	t.Run("mattn without busy timeout", func(t *testing.T) {
		test(t, func(t *testing.T) database { return mattn(newFile(t) + "?_busy_timeout=0&_foreign_keys=on") })
	})
	t.Run("pq", func(t *testing.T) {
		server := testenv.StartPostgreSQL(t)
		for _, setting := range []string{"target_session_attrs=read-write", "binary_parameters=yes"} {
			t.Run(setting, func(t *testing.T) {
				test(t, func(t *testing.T) database { return pq(server.NewDatabase(t) + "&" + setting) })
			})
		}
	})
}

func (d database) db(t *testing.T) *sql.DB {
	t.Helper()
	db, err := sql.Open(d.driver, d.dsn)
	want(t, err, nil)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func (d database) store(t *testing.T) *sqlstore.Store {
	t.Helper()
	s, err := sqlstore.New(t.Context(), d.db(t), d.dialect)
	want(t, err, nil)
	return s
}

func want(t *testing.T, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got error %v, want %v", err, target)
	}
}

// touch gives subject an account, and counts the calls in its authenticator step.
func touch(ctx context.Context, s *sqlstore.Store, subject, username string) error {
	return s.Update(ctx, subject, func(r core.Records) (core.Change, error) {
		account := core.AccountRecord{Subject: subject, Username: username, AuthenticatorStep: 1}
		if r.Account != nil {
			account.AuthenticatorStep += r.Account.AuthenticatorStep
		}
		return core.Change{PutAccount: &account}, nil
	})
}

func wantTouches(t *testing.T, s *sqlstore.Store, username string, n int64) {
	t.Helper()
	if account, err := s.Account(t.Context(), username); err != nil || account.AuthenticatorStep != n {
		t.Fatalf("got %d updates and error %v, want %d", account.AuthenticatorStep, err, n)
	}
}

// wantWaitToEnd has waiter ask for a lock that holder keeps until waiter has
// given up. A wait that ignores its context hangs the test.
func wantWaitToEnd(t *testing.T, holder, waiter *sqlstore.Store) {
	t.Helper()
	want(t, holder.Update(t.Context(), "alice", func(core.Records) (core.Change, error) {
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		defer cancel()
		want(t, touch(ctx, waiter, "alice", "alice"), context.DeadlineExceeded)
		return core.Change{}, nil
	}), nil)
	want(t, touch(t.Context(), waiter, "alice", "alice"), nil)
	wantTouches(t, holder, "alice", 1)
}

func TestContract(t *testing.T) {
	onEach(t, func(t *testing.T, create func(*testing.T) database) {
		storetest.Store(t, func(t *testing.T) core.Store { return create(t).store(t) })
	})
}

func TestDuplicateUsernameIsTaken(t *testing.T) {
	onEach(t, func(t *testing.T, create func(*testing.T) database) {
		s := create(t).store(t)
		want(t, touch(t.Context(), s, "first", "alice"), nil)
		want(t, touch(t.Context(), s, "second", "alice"), core.ErrUsernameTaken)
		wantTouches(t, s, "alice", 1)
	})
}

func TestServersStartAndWriteTogether(t *testing.T) {
	onEach(t, func(t *testing.T, create func(*testing.T) database) {
		const servers, updates = 8, 10
		d := create(t)
		errs := make([]error, servers)
		var running sync.WaitGroup
		for i := range errs {
			db := d.db(t)
			running.Go(func() {
				s, err := sqlstore.New(t.Context(), db, d.dialect)
				for n := 0; n < updates && err == nil; n++ {
					err = touch(t.Context(), s, "alice", "alice")
				}
				errs[i] = err
			})
		}
		running.Wait()
		want(t, errors.Join(errs...), nil)
		wantTouches(t, d.store(t), "alice", servers*updates)
	})
}

func TestWaitingForALockEndsWithTheContext(t *testing.T) {
	onEach(t, func(t *testing.T, create func(*testing.T) database) {
		d := create(t)
		wantWaitToEnd(t, d.store(t), d.store(t))
	})
}
