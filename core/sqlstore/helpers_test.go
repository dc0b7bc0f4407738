package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"path/filepath"
	"testing"
	"time"

	_ "modernc.org/sqlite"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// database is an empty database that a test can open many times.
type database struct {
	dialect Dialect
	dsn     string
}

func newSQLite(t *testing.T) database {
	return database{SQLite, SQLiteDSN(filepath.Join(t.TempDir(), "otjwt.db"))}
}

// onBoth runs test once for each dialect.
func onBoth(t *testing.T, test func(t *testing.T, create func(*testing.T) database)) {
	t.Run("SQLite", func(t *testing.T) { test(t, newSQLite) })
	t.Run("PostgreSQL", func(t *testing.T) {
		server := testenv.StartPostgreSQL(t)
		test(t, func(t *testing.T) database { return database{PostgreSQL, server.NewDatabase(t)} })
	})
}

func (d database) db(t *testing.T) *sql.DB {
	t.Helper()
	db, err := sql.Open(map[Dialect]string{SQLite: "sqlite", PostgreSQL: "pgx"}[d.dialect], d.dsn)
	want(t, err, nil)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func (d database) store(t *testing.T) *Store {
	t.Helper()
	s, err := New(t.Context(), d.db(t), d.dialect)
	want(t, err, nil)
	return s
}

func (d database) exec(t *testing.T, script string) {
	t.Helper()
	_, err := d.db(t).ExecContext(t.Context(), script)
	want(t, err, nil)
}

func want(t *testing.T, err, target error) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Fatalf("got error %v, want %v", err, target)
	}
}

func apply(ctx context.Context, s *Store, subject string, change core.Change) error {
	return s.Update(ctx, subject, func(core.Records) (core.Change, error) { return change, nil })
}

// increment adds one to the step of the account "counter" and returns the sum.
func increment(ctx context.Context, s *Store) (step int64, err error) {
	err = s.Update(ctx, "counter", func(r core.Records) (core.Change, error) {
		if step = 1; r.Account != nil {
			step += r.Account.AuthenticatorStep
		}
		return core.Change{PutAccount: &core.AccountRecord{Subject: "counter", Username: "counter", AuthenticatorStep: step}}, nil
	})
	return step, err
}

func wantNextStep(t *testing.T, s *Store, expected int64) {
	t.Helper()
	if step, err := increment(t.Context(), s); step != expected || err != nil {
		t.Fatalf("got step %d and error %v, want %d", step, err, expected)
	}
}

// wantDeadline is for a call that the test blocks until it has returned. One
// that ignores its context hangs the test.
func wantDeadline(t *testing.T, call func(context.Context) error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	want(t, call(ctx), context.DeadlineExceeded)
}
