package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/storetest"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// Connection poolers rule out prepared statements, and an administrator may
// have changed the defaults.
func TestPostgreSQLContractWithOtherSettings(t *testing.T) {
	server := testenv.StartPostgreSQL(t)
	const settings = "&default_query_exec_mode=simple_protocol&default_transaction_isolation=serializable&synchronous_commit=off"
	storetest.Store(t, func(t *testing.T) core.Store { return database{PostgreSQL, server.NewDatabase(t) + settings}.store(t) })

	s := database{PostgreSQL, server.URL + settings}.store(t)
	want(t, s.write(t.Context(), "", func(conn *sql.Conn) error {
		var commit, idle string
		err := conn.QueryRowContext(t.Context(),
			"SELECT current_setting('synchronous_commit'), current_setting('idle_in_transaction_session_timeout')").Scan(&commit, &idle)
		if commit != "on" || idle == "0" {
			t.Errorf("a write has synchronous_commit %q and idle timeout %q", commit, idle)
		}
		return err
	}), nil)
}

func TestContractThroughPgBouncer(t *testing.T) {
	server := testenv.StartPostgreSQL(t)
	const settings = "&default_query_exec_mode=exec&target_session_attrs=read-write"
	storetest.Store(t, func(t *testing.T) core.Store {
		return database{PostgreSQL, server.NewPooledDatabase(t) + settings}.store(t)
	})
}

func TestStatementCacheBehindPgBouncerNamesItsFix(t *testing.T) {
	d := database{PostgreSQL, testenv.StartPostgreSQL(t).NewPooledDatabase(t)}
	// With more clients than the pool has connections, two prepare on the same one.
	var err error
	for clients := 0; clients < 10 && err == nil; clients++ {
		_, err = New(t.Context(), d.db(t), PostgreSQL)
	}
	rig.Contains(t, err, "prepared statement", "default_query_exec_mode=exec")
}

func TestPostgreSQLHangsAndResumes(t *testing.T) {
	server := testenv.StartPostgreSQL(t)
	s := database{PostgreSQL, server.URL}.store(t)
	wantNextStep(t, s, 1)
	server.Pause()
	for _, call := range []func(context.Context) error{
		func(ctx context.Context) error { _, err := increment(ctx, s); return err },
		func(ctx context.Context) error { _, err := s.Account(ctx, "counter"); return err },
		func(ctx context.Context) error { _, err := s.Key(ctx, "id"); return err },
		func(ctx context.Context) error { _, _, err := s.Session(ctx, "id"); return err },
		func(ctx context.Context) error { _, err := s.Records(ctx, "counter"); return err },
		func(ctx context.Context) error { _, err := s.Subjects(ctx, "", 1); return err },
		func(ctx context.Context) error { _, err := s.EndedSubjects(ctx, 1); return err },
		func(ctx context.Context) error { return s.Sweep(ctx, time.Now()) },
		func(ctx context.Context) error { _, err := New(ctx, s.db, PostgreSQL); return err },
	} {
		wantDeadline(t, call)
	}
	server.Resume()
	wantNextStep(t, s, 2)
}

func TestPostgreSQLGoesSilentInsideATransaction(t *testing.T) {
	server := testenv.StartPostgreSQL(t)
	proxy := testenv.StartProxy(t, server.Addr)
	s := database{PostgreSQL, strings.Replace(server.URL, server.Addr, proxy.Addr, 1)}.store(t)
	refusal := errors.New("no")
	for statement, decision := range map[string]error{"COMMIT": nil, "ROLLBACK": refusal} {
		wantDeadline(t, func(ctx context.Context) error {
			return s.Update(ctx, statement, func(core.Records) (core.Change, error) {
				proxy.Blackhole(statement)
				return core.Change{PutAccount: &core.AccountRecord{Subject: statement, Username: statement}}, decision
			})
		})
		proxy.Restore()
		_, err := s.Account(t.Context(), statement)
		want(t, err, core.ErrNotFound)
	}
}

func TestPostgreSQLCrashesAndComesBack(t *testing.T) {
	server := testenv.StartPostgreSQL(t)
	s := database{PostgreSQL, server.URL}.store(t)
	wantNextStep(t, s, 1)
	server.Kill()
	for range 3 {
		if _, err := s.Account(t.Context(), "counter"); err == nil || errors.Is(err, core.ErrNotFound) {
			t.Fatalf("got %v from a server that is down", err)
		}
	}
	server.Restart()
	wantNextStep(t, s, 2)
}

func TestPostgreSQLNeedsNoRightToCreateOnceMigrated(t *testing.T) {
	server := testenv.StartPostgreSQL(t)
	owner := database{PostgreSQL, server.URL}
	owner.store(t)
	owner.exec(t, `REVOKE CREATE ON SCHEMA public FROM PUBLIC; CREATE ROLE app;
		GRANT SELECT ON otjwt_schema TO app;
		GRANT SELECT, INSERT, UPDATE, DELETE ON otjwt_accounts, otjwt_keys, otjwt_sessions TO app`)
	s := database{PostgreSQL, server.URL + "&role=app"}.store(t)
	wantNextStep(t, s, 1)
	want(t, s.Sweep(t.Context(), time.Now()), nil)
}

func TestPostgreSQLErrorsHoldNoPassword(t *testing.T) {
	const password = "hunter2"
	server := testenv.StartPostgreSQL(t)
	misplaced, err := url.Parse(server.URL)
	want(t, err, nil)
	misplaced.Path = password
	for dsn, hint := range map[string]string{
		"postgres://otjwt:" + password + "@" + server.Addr + "/postgres":         "password is wrong",
		"postgres://otjwt:" + password + "@" + testenv.FreeAddr(t) + "/postgres": "refused",
		"postgres://otjwt:%zz/" + password + "@" + server.Addr + "/postgres":     "check the data source name",
		"host=127.0.0.1 password=two " + password:                                "check the data source name",
		misplaced.String(): "does not exist",
	} {
		for _, dialect := range []Dialect{PostgreSQL, SQLite} {
			_, err := New(t.Context(), database{PostgreSQL, dsn}.db(t), dialect)
			if text := fmt.Sprintf("%v %#[1]v", err); strings.Contains(text, password) || !strings.Contains(text, hint) {
				t.Errorf("got %v, want %q and no password", err, hint)
			}
		}
	}
}
