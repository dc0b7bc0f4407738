package sqlstore

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/binary"
	"errors"
	"fmt"
)

// An advisory lock works for a subject that has no rows to lock. The two
// settings last for the transaction: a server that vanishes in mid-update frees
// its subject, and a logout that was acknowledged survives a crash.
const postgreSQLLock = `SELECT
	set_config('idle_in_transaction_session_timeout', '10s', true),
	CASE current_setting('synchronous_commit') WHEN 'off' THEN set_config('synchronous_commit', 'on', true) END,
	pg_advisory_xact_lock($1)`

type postgreSQL struct{}

func (postgreSQL) setUp(ctx context.Context, conn *sql.Conn) error {
	var standby bool
	if err := conn.QueryRowContext(ctx, "SELECT pg_is_in_recovery()").Scan(&standby); err != nil {
		return err
	}
	if standby {
		return errors.New("the server is a standby: connect to the primary")
	}
	return nil
}

func (postgreSQL) beginRead(ctx context.Context, conn *sql.Conn) error {
	return exec(ctx, conn, "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
}

// A stricter level, which may be the database's default, would take its
// snapshot before the wait for the lock and miss what the last holder wrote.
func (postgreSQL) beginWrite(ctx context.Context, conn *sql.Conn, lock string) error {
	if err := exec(ctx, conn, "BEGIN ISOLATION LEVEL READ COMMITTED"); err != nil {
		return err
	}
	return exec(ctx, conn, postgreSQLLock, advisoryKey(lock))
}

// advisoryKey must never change: servers of two releases share a database
// during an upgrade.
func advisoryKey(lock string) int64 {
	sum := sha256.Sum256([]byte("otjwt " + lock))
	return int64(binary.BigEndian.Uint64(sum[:]))
}

// Dead rows are autovacuum's job.
func (postgreSQL) afterSweep(context.Context, *sql.Conn) error { return nil }

func (postgreSQL) migration(version int) string {
	return fmt.Sprintf("schema/postgresql_%d.sql", version)
}

func (postgreSQL) countSchemaColumns() string {
	return `SELECT count(*) FROM pg_catalog.pg_class c JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid
		WHERE c.relname = 'otjwt_schema' AND pg_catalog.pg_table_is_visible(c.oid) AND a.attname::text = $1`
}

func (postgreSQL) inUse(err error) bool { return sqlState(err) == "55P03" }

func (postgreSQL) skipLocked() string { return "FOR UPDATE SKIP LOCKED" }

// PostgreSQL queues for its locks.
func (postgreSQL) busy(error) bool { return false }

func (postgreSQL) uniqueViolation(err error) bool { return sqlState(err) == "23505" }

func (postgreSQL) connectError(err error) error { return redact(err) }

// blamePooler explains a prepared statement that is missing or already there. The
// driver prepared it, and a pooler has since changed the connection behind it.
func blamePooler(err error) error {
	if state := sqlState(err); state != "26000" && state != "42P05" {
		return err
	}
	return fmt.Errorf("%w; behind a pooler such as PgBouncer, add default_query_exec_mode=exec (pgx) or binary_parameters=yes (lib/pq) to the URL", err)
}

func sqlState(err error) string {
	var coded interface{ SQLState() string }
	if errors.As(err, &coded) {
		return coded.SQLState()
	}
	return ""
}
