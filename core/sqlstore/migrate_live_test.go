package sqlstore

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"fmt"
	"os"
	osexec "os/exec"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// stalling is a real driver that runs a migration up to its last statement, and then waits to be killed.
type stalling struct {
	driver driver.Driver
	dsn    string
}

func (s stalling) Driver() driver.Driver { return s.driver }

func (s stalling) Connect(context.Context) (driver.Conn, error) {
	conn, err := s.driver.Open(s.dsn)
	if err != nil {
		return nil, err
	}
	return stallingConn{conn, conn.(driver.ExecerContext), conn.(driver.QueryerContext)}, nil
}

type stallingConn struct {
	driver.Conn
	execer driver.ExecerContext
	driver.QueryerContext
}

func (c stallingConn) ExecContext(ctx context.Context, script string, args []driver.NamedValue) (driver.Result, error) {
	script, _, cut := strings.Cut(script, "ALTER TABLE otjwt_schema")
	result, err := c.execer.ExecContext(ctx, script, args)
	if cut && err == nil {
		fmt.Println("half-way")
		time.Sleep(time.Hour)
	}
	return result, err
}

func wantDetailsKept(t *testing.T, s *Store) {
	t.Helper()
	session, key, err := s.Session(t.Context(), "live")
	want(t, err, nil)
	rig.Equal(t, key.Label, "Zoë's phone")
	session.Renewed, session.RightsChanged, session.OwnRights = time.UnixMilli(1).UTC(), time.UnixMilli(2).UTC(), true
	session.Address, session.UserAgent, session.Scope, session.Claims = "a", "b", "c", "d"
	want(t, apply(t.Context(), s, "alice", core.Change{PutSessions: []core.SessionRecord{session}}), nil)
	stored, _, err := s.Session(t.Context(), "live")
	want(t, err, nil)
	rig.Equal(t, stored, session)
}

func TestMigrationThatIsKilledCanBeRunAgain(t *testing.T) {
	const variable = "SQLSTORE_TEST_MIGRATE"
	if dialect, dsn, child := strings.Cut(os.Getenv(variable), " "); child {
		d := database{Dialect(dialect), dsn}
		_, err := New(t.Context(), sql.OpenDB(stalling{d.db(t).Driver(), dsn}), d.dialect)
		t.Fatalf("the migration did not stall: %v", err)
	}
	name := t.Name()
	onBoth(t, func(t *testing.T, create func(*testing.T) database) {
		d := create(t).atVersion1(t)
		cmd := osexec.Command(os.Args[0], "-test.run=^"+name+"$")
		cmd.Env = append(os.Environ(), variable+"="+string(d.dialect)+" "+d.dsn)
		process := testenv.Start(t, cmd)
		process.WaitForOutput("half-way")
		process.Kill()
		_, err := d.db(t).ExecContext(t.Context(), "SELECT renewed FROM otjwt_sessions")
		rig.Contains(t, err, "renewed")
		wantDetailsKept(t, d.store(t))
		wantDetailsKept(t, d.store(t))
	})
}

func TestMigrationThatWaitsForABackupHoldsNobodyUp(t *testing.T) {
	d := database{PostgreSQL, testenv.StartPostgreSQL(t).NewDatabase(t)}.atVersion1(t)
	db := d.db(t)
	backup, err := db.BeginTx(t.Context(), nil)
	want(t, err, nil)
	_, err = backup.Exec("SELECT count(*) FROM otjwt_sessions")
	want(t, err, nil)

	type outcome struct {
		store *Store
		err   error
	}
	opened := make(chan outcome, 1)
	go func() {
		s, err := New(t.Context(), db, PostgreSQL)
		opened <- outcome{s, err}
	}()
	testenv.Eventually(t, "the migration waits for its lock", func() (waiting bool) {
		want(t, db.QueryRow("SELECT count(*) > 0 FROM pg_locks WHERE NOT granted AND locktype = 'relation'").Scan(&waiting), nil)
		return waiting
	})
	// This queues behind the migration, and would hang if that did not give way.
	_, err = db.ExecContext(t.Context(), "UPDATE otjwt_sessions SET cookie_hash = cookie_hash")
	want(t, err, nil)
	want(t, backup.Rollback(), nil)
	o := <-opened
	want(t, o.err, nil)
	wantDetailsKept(t, o.store)
}
