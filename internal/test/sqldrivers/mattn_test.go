package sqldrivers

import (
	"bytes"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/sqlstore"
)

// patient makes a call that waits inside SQLite hang the test. The driver's
// default is 5 seconds, which is longer than a request's deadline too.
const patient = "?_busy_timeout=86400000"

func TestMattnDeadlineBeatsTheBusyTimeout(t *testing.T) {
	d := mattn(newFile(t) + patient)
	db := d.db(t)
	db.SetMaxOpenConns(1)
	waiter, err := sqlstore.New(t.Context(), db, d.dialect)
	want(t, err, nil)
	wantWaitToEnd(t, d.store(t), waiter)

	// The application's own statements may count on its setting.
	want(t, waiter.Sweep(t.Context(), time.Now()), nil)
	var timeout int
	if err := db.QueryRow("PRAGMA busy_timeout").Scan(&timeout); timeout != 86400000 {
		t.Errorf("the store left the busy timeout at %d (%v)", timeout, err)
	}
}

func TestMattnSweepDoesNotWaitForALongReader(t *testing.T) {
	d := mattn(newFile(t) + patient)
	s := d.store(t)
	backup, err := d.db(t).BeginTx(t.Context(), nil)
	want(t, err, nil)
	defer func() { _ = backup.Rollback() }()
	want(t, backup.QueryRow("SELECT count(*) FROM otjwt_accounts").Scan(new(int)), nil)
	want(t, touch(t.Context(), s, "alice", "alice"), nil)
	want(t, s.Sweep(t.Context(), time.Now()), nil)
}

func TestMattnWritesDurablyWhateverTheNameSays(t *testing.T) {
	d := mattn(newFile(t) + "?_synchronous=OFF&_secure_delete=OFF")
	db := d.db(t)
	db.SetMaxOpenConns(1)
	s, err := sqlstore.New(t.Context(), db, d.dialect)
	want(t, err, nil)
	db.SetMaxIdleConns(0) // drops the connection that New has used
	db.SetMaxIdleConns(1)
	want(t, touch(t.Context(), s, "alice", "alice"), nil)
	var settings string
	err = db.QueryRow(`SELECT journal_mode || ' ' || synchronous || ' ' || secure_delete
		FROM pragma_journal_mode, pragma_synchronous, pragma_secure_delete`).Scan(&settings)
	if settings != "wal 2 1" {
		t.Errorf("got journal_mode, synchronous and secure_delete %q (%v), want wal 2 1", settings, err)
	}
}

func TestMattnTakesSQLiteDSN(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has neither such names nor file modes")
	}
	for _, name := range []string{"a b#c%41&d=é+🔑.db", "a?mode=memory", ":memory:"} {
		path := filepath.Join(t.TempDir(), name)
		want(t, touch(t.Context(), mattn(sqlstore.SQLiteDSN(path)).store(t), "alice", "alice"), nil)
		for _, suffix := range []string{"", "-wal", "-shm"} {
			info, err := os.Stat(path + suffix)
			want(t, err, nil)
			if info.Mode()&0o007 != 0 {
				t.Errorf("%q is open to all users: %v", info.Name(), info.Mode())
			}
		}
	}
}

func TestMattnRefusalsNameTheirCause(t *testing.T) {
	notADatabase := newFile(t)
	want(t, os.WriteFile(notADatabase, bytes.Repeat([]byte("text "), 200), 0o600), nil)
	for dsn, hint := range map[string]string{
		":memory:":                                "not a file",
		sqlstore.SQLiteDSN(notADatabase):          "not a database",
		sqlstore.SQLiteDSN(t.TempDir() + "/no/a"): "unable to open",
	} {
		if _, err := sqlstore.New(t.Context(), mattn(dsn).db(t), sqlstore.SQLite); err == nil || !strings.Contains(err.Error(), hint) {
			t.Errorf("%q: got %v, want an error with %q", dsn, err, hint)
		}
	}
}

// Only the username's own constraint means that it is taken.
func TestMattnOtherConstraintsAreNoTakenUsername(t *testing.T) {
	d := mattn(newFile(t))
	s := d.store(t)
	_, err := d.db(t).Exec("CREATE TRIGGER closed BEFORE INSERT ON otjwt_accounts BEGIN SELECT RAISE(ABORT, 'closed today'); END")
	want(t, err, nil)
	if err := touch(t.Context(), s, "alice", "alice"); err == nil || !strings.Contains(err.Error(), "closed today") {
		t.Errorf("got %v, want the trigger's error", err)
	}
	_, err = s.Account(t.Context(), "alice")
	want(t, err, core.ErrNotFound)
}
