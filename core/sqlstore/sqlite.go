package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// SQLiteDSN returns the data source name with which modernc.org/sqlite or
// mattn/go-sqlite3 opens the file at path, whatever characters it has. The
// directory must exist.
//
// The name sets no busy_timeout, because the Store waits for locks by itself.
// Open a second [sql.DB] for tables of your own in the same file.
func SQLiteDSN(path string) string {
	// The pool opens connections later, perhaps in another working directory.
	if absolute, err := filepath.Abs(path); err == nil {
		path = filepath.ToSlash(absolute)
		path = "///" + strings.TrimPrefix(path, "/") // no host; a Windows path lacks the slash
	}
	return "file:" + (&url.URL{Path: path}).EscapedPath() + "?_defensive=1"
}

// These settings belong to a connection, and the pool may open one at any time.
// FULL syncs the log at each commit; fullfsync makes macOS mean it.
const sqliteSettings = "PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA secure_delete = ON; "

// SQLite's result codes.
const (
	sqliteBusy            = 5
	sqliteUniqueViolation = 2067
)

// checkpointWait bounds how long a sweep holds up writers to empty the log.
const checkpointWait = 250 * time.Millisecond

const sqliteFile = "SELECT file FROM pragma_database_list WHERE name = 'main'"

type sqlite struct{}

func (sqlite) setUp(ctx context.Context, conn *sql.Conn) error {
	return withoutBusyTimeout(ctx, conn, func() error { return setUpFile(ctx, conn) })
}

func setUpFile(ctx context.Context, conn *sql.Conn) error {
	var path, mode string
	if err := conn.QueryRowContext(ctx, sqliteFile).Scan(&path); err != nil {
		return err
	}
	if path == "" {
		return errors.New("it is not a file, so each connection would have its own: use SQLiteDSN, or core.NewMemoryStore")
	}
	// SQLite makes a new file readable by all, and gives its log the same mode.
	// Some file systems have no modes, which is no reason to refuse them.
	if info, err := os.Stat(path); err == nil && info.Size() == 0 && info.Mode()&0o004 != 0 {
		_ = os.Chmod(path, 0o600)
	}
	if err := conn.QueryRowContext(ctx, "PRAGMA journal_mode = WAL").Scan(&mode); err != nil {
		return err
	}
	if mode != "wal" {
		return fmt.Errorf("it stays in journal mode %q and not WAL: use SQLiteDSN and a local disk", mode)
	}
	return nil
}

func (sqlite) beginRead(ctx context.Context, conn *sql.Conn) error { return exec(ctx, conn, "BEGIN") }

// IMMEDIATE takes the file's one write lock before anything is read, so nothing
// later in the transaction can find the database busy.
func (sqlite) beginWrite(ctx context.Context, conn *sql.Conn, _ string) error {
	return withoutBusyTimeout(ctx, conn, func() error { return exec(ctx, conn, sqliteSettings+"BEGIN IMMEDIATE") })
}

func (sqlite) afterSweep(ctx context.Context, conn *sql.Conn) error {
	return withoutBusyTimeout(ctx, conn, func() error { return emptyLog(ctx, conn) })
}

// A long reader, such as a backup, keeps the log in use. That is no failure:
// the next sweep tries again.
func emptyLog(ctx context.Context, conn *sql.Conn) error {
	if err := exec(ctx, conn, sqliteSettings); err != nil {
		return err
	}
	brief, cancel := context.WithTimeout(ctx, checkpointWait)
	defer cancel()
	for {
		var inUse bool
		err := conn.QueryRowContext(brief, "PRAGMA wal_checkpoint(TRUNCATE)").Scan(&inUse, new(int), new(int))
		if brief.Err() != nil {
			return ctx.Err()
		}
		if err != nil || !inUse {
			return err
		}
		_ = pause(brief, pollInterval)
	}
}

func (sqlite) migration(version int) string { return fmt.Sprintf("schema/sqlite_%d.sql", version) }

func (sqlite) countSchemaColumns() string {
	return "SELECT count(*) FROM pragma_table_info('otjwt_schema') WHERE name = $1"
}

// Readers do not stand in the way of a change of tables.
func (sqlite) inUse(error) bool { return false }

func (sqlite) skipLocked() string { return "" }

// The low byte is the primary code, which all kinds of busy share.
func (sqlite) busy(err error) bool { return sqliteCode(err)&0xff == sqliteBusy }

func (sqlite) uniqueViolation(err error) bool { return sqliteCode(err) == sqliteUniqueViolation }

// Only SQLite's own errors are known to be harmless: db may be of another kind.
func (sqlite) connectError(err error) error {
	if sqliteCode(err) != 0 {
		return err
	}
	return redact(err)
}
