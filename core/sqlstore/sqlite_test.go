package sqlstore

import (
	"bytes"
	"context"
	"database/sql"
	"fmt"
	"os"
	osexec "os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/storetest"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

func TestSQLiteContractWithABarePath(t *testing.T) {
	storetest.Store(t, func(t *testing.T) core.Store {
		return database{SQLite, filepath.Join(t.TempDir(), "otjwt.db")}.store(t)
	})
}

func TestSQLiteDSNTakesAnyPath(t *testing.T) {
	names := []string{"plain.db", "a b#c%41&d=é+🔑.db", "%zz"}
	if runtime.GOOS != "windows" {
		names = append(names, "a?mode=memory", ":memory:", "file:a.db", "a\\b\n'\"", "*")
	}
	for _, name := range names {
		dir := t.TempDir()
		t.Chdir(dir)
		d := database{SQLite, SQLiteDSN(name)}
		t.Chdir(t.TempDir())
		wantNextStep(t, d.store(t), 1)
		for _, suffix := range []string{"", "-wal", "-shm"} {
			info, err := os.Stat(filepath.Join(dir, name+suffix))
			want(t, err, nil)
			if runtime.GOOS != "windows" && info.Mode()&0o007 != 0 {
				t.Errorf("%q is open to all users: %v", info.Name(), info.Mode())
			}
		}
	}
}

func TestSQLiteRefusesWhatIsNotDurable(t *testing.T) {
	notADatabase := filepath.Join(t.TempDir(), "notes.txt")
	want(t, os.WriteFile(notADatabase, bytes.Repeat([]byte("text "), 200), 0o600), nil)
	for dsn, hint := range map[string]string{
		":memory:":                       "not a file",
		"":                               "not a file",
		"file::memory:?cache=shared":     "not a file",
		newSQLite(t).dsn + "&nolock=1":   "not WAL",
		SQLiteDSN(notADatabase):          "not a database",
		SQLiteDSN(t.TempDir() + "/no/a"): "unable to open",
	} {
		if _, err := New(t.Context(), database{SQLite, dsn}.db(t), SQLite); err == nil || !strings.Contains(err.Error(), hint) {
			t.Errorf("%q: got %v, want an error with %q", dsn, err, hint)
		}
	}
}

func TestSQLiteOverridesUnsafeSettings(t *testing.T) {
	d := newSQLite(t)
	d.dsn += "&_pragma=synchronous(OFF)&_pragma=secure_delete(OFF)"
	s := d.store(t)
	s.db.SetMaxIdleConns(0) // each call gets a new connection
	want(t, s.write(t.Context(), "", func(conn *sql.Conn) error {
		var settings string
		err := conn.QueryRowContext(t.Context(), `SELECT journal_mode || ' ' || synchronous || ' ' || secure_delete
			FROM pragma_journal_mode, pragma_synchronous, pragma_secure_delete`).Scan(&settings)
		if settings != "wal 2 1" {
			t.Errorf("got journal_mode, synchronous and secure_delete %q, want wal 2 1", settings)
		}
		return err
	}), nil)
}

func TestSQLiteDeadlineBeatsTheUsersBusyTimeout(t *testing.T) {
	d := newSQLite(t)
	d.dsn += "&_pragma=busy_timeout(86400000)"
	holder, waiter := d.store(t), d.store(t)
	want(t, holder.Update(t.Context(), "alice", func(core.Records) (core.Change, error) {
		wantDeadline(t, func(ctx context.Context) error { _, err := increment(ctx, waiter); return err })
		return core.Change{}, nil
	}), nil)
	wantNextStep(t, waiter, 1)
}

func TestSQLiteSweepDoesNotWaitForALongReader(t *testing.T) {
	d := newSQLite(t)
	s := d.store(t)
	backup, err := d.db(t).BeginTx(t.Context(), nil)
	want(t, err, nil)
	defer func() { _ = backup.Rollback() }()
	want(t, backup.QueryRow("SELECT count(*) FROM otjwt_accounts").Scan(new(int)), nil)
	wantNextStep(t, s, 1)
	want(t, s.Sweep(t.Context(), time.Now()), nil)
	wantNextStep(t, s, 2)
}

func TestSQLiteErasedDataLeavesTheFiles(t *testing.T) {
	const private = "private@example.com"
	dir := t.TempDir()
	s := database{SQLite, filepath.Join(dir, "otjwt.db")}.store(t)
	onDisk := func() bool {
		// In this process, closing one of the files would drop SQLite's locks on it.
		return osexec.Command(testenv.Require(t, "grep"), "-rqF", private, dir).Run() == nil
	}
	want(t, apply(t.Context(), s, private, core.Change{
		PutAccount:  &core.AccountRecord{Subject: private, Username: private, Profile: bytes.Repeat([]byte(private), 1000)},
		PutSessions: []core.SessionRecord{{ID: "id", Subject: private, Expires: time.UnixMilli(2)}},
	}), nil)
	want(t, s.Sweep(t.Context(), time.UnixMilli(1)), nil)
	if !onDisk() {
		t.Fatal("the data is not on disk to begin with")
	}
	want(t, apply(t.Context(), s, private, core.Change{DeleteAccount: true}), nil)
	want(t, s.Sweep(t.Context(), time.UnixMilli(2)), nil)
	if onDisk() {
		t.Error("erased data is still on disk after a sweep")
	}
}

// Two processes create one file and count in it until both are killed.
func TestSQLiteTwoProcessesAreKilled(t *testing.T) {
	const pathVariable = "SQLSTORE_TEST_PATH"
	if path := os.Getenv(pathVariable); path != "" {
		for s := (database{SQLite, path}).store(t); ; {
			step, err := increment(t.Context(), s)
			want(t, err, nil)
			fmt.Println(step)
		}
	}
	path := filepath.Join(t.TempDir(), "otjwt.db")
	var writers []*testenv.Process
	for range 2 {
		cmd := osexec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), pathVariable+"="+path)
		writers = append(writers, testenv.Start(t, cmd))
	}
	for _, writer := range writers {
		testenv.Eventually(t, "each process has had its turns", func() bool { return strings.Count(writer.Output(), "\n") >= 100 })
	}
	acknowledged := map[int64]bool{}
	var highest int64
	for _, writer := range writers {
		writer.Kill()
		for line := range strings.Lines(writer.Output()) {
			var step int64
			if _, err := fmt.Sscan(line, &step); err != nil || acknowledged[step] {
				t.Fatalf("an update failed or was lost: %s", line)
			}
			acknowledged[step], highest = true, max(highest, step)
		}
	}
	s := database{SQLite, path}.store(t)
	if account, err := s.Account(t.Context(), "counter"); err != nil || account.AuthenticatorStep < highest {
		t.Errorf("got step %d and error %v, but %d was acknowledged", account.AuthenticatorStep, err, highest)
	}
	var integrity string
	if err := s.db.QueryRow("PRAGMA integrity_check").Scan(&integrity); integrity != "ok" {
		t.Errorf("integrity_check: %q, %v", integrity, err)
	}
}
