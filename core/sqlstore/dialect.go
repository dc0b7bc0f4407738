package sqlstore

import (
	"context"
	"database/sql"
)

// Dialect names the kind of database behind a [sql.DB].
type Dialect string

const (
	// SQLite is a file on a local disk, opened with modernc.org/sqlite or
	// github.com/mattn/go-sqlite3. Several processes of one machine may share
	// it. The Store switches the file to write-ahead logging, and the
	// connections that it writes on to full syncing and secure deletion,
	// whatever the data source name says. Leave cache=shared out of that name:
	// with mattn/go-sqlite3, it makes a write fail while a read is under way.
	SQLite Dialect = "SQLite"
	// PostgreSQL is a primary server, opened with github.com/jackc/pgx/v5/stdlib.
	// New refuses a standby. Put target_session_attrs=read-write in the URL, so that
	// no later connection reaches one and reads a session that has ended.
	//
	// github.com/lib/pq works too, but if the server goes silent, its calls
	// outlast their contexts.
	//
	// The Store keeps nothing on a connection between transactions, but the drivers
	// do. Behind PgBouncer in transaction mode, add default_query_exec_mode=exec to
	// the URL for pgx, or binary_parameters=yes for lib/pq.
	PostgreSQL Dialect = "PostgreSQL"
)

// dialect is all that differs between the databases.
type dialect interface {
	// setUp refuses a database that cannot keep the contract.
	setUp(ctx context.Context, conn *sql.Conn) error
	// identify names the database, once its tables exist.
	identify(ctx context.Context, conn *sql.Conn) (string, error)
	// beginRead starts a transaction that sees one snapshot.
	beginRead(ctx context.Context, conn *sql.Conn) error
	// beginWrite starts a durable transaction that excludes all others with
	// the same lock, and sees what they wrote.
	beginWrite(ctx context.Context, conn *sql.Conn, lock string) error
	// afterSweep removes what deleted rows have left behind.
	afterSweep(ctx context.Context, conn *sql.Conn) error

	// migration returns the name of the file that leads to a version.
	migration(version int) string
	// countSchemaColumns is a query that says whether otjwt_schema exists, with the column $1.
	countSchemaColumns() string
	// inUse reports that a migration gave up its wait for a table, so as not to hold up others.
	inUse(err error) bool
	// skipLocked makes a SELECT leave out rows that others are writing.
	skipLocked() string

	// busy reports that a lock was not free, and that nothing has been done.
	busy(err error) bool
	uniqueViolation(err error) bool
	// connectError returns err without anything secret.
	connectError(err error) error
}
