package sqlstore

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"time"
)

// ErrNewerSchema says that a later release has changed the tables in a way that this
// one cannot work with. It might overlook a column that revokes something.
var ErrNewerSchema = errors.New("the database's schema is newer than this release of otjwt")

const (
	// schemaVersion is in the column "migrated" of otjwt_schema, which version 1 lacks.
	schemaVersion = 2
	// compatibility is in its column "version". Every release refuses a number above its
	// own, so a migration raises it only if it has to lock earlier releases out.
	compatibility = 1
)

// migrationPause lets the queries through that a waiting migration has held up.
const migrationPause = time.Second

// Each file leads from the version before to its own, and records that. A file that
// has been released never changes.
//
//go:embed schema/*.sql
var migrations embed.FS

// migrate changes no table if all are current, and so needs no right to. It is one
// transaction: if it is killed, nothing has happened.
func (s *Store) migrate(ctx context.Context) error {
	for began := time.Now(); ; {
		err := s.write(ctx, "schema", func(conn *sql.Conn) error { return s.runMigrations(ctx, conn) })
		if !s.dialect.inUse(err) {
			return err
		}
		if time.Since(began) > maxLockWait || pause(ctx, migrationPause) != nil {
			return withCause(ctx, fmt.Errorf("a long transaction, such as a backup, is using the tables; start again when it has ended: %w", err))
		}
	}
}

func (s *Store) runMigrations(ctx context.Context, conn *sql.Conn) error {
	needed, err := s.version(ctx, conn, "version")
	if err != nil {
		return err
	}
	if needed > compatibility {
		return fmt.Errorf("%w: it has version %d and this release knows %d; upgrade otjwt", ErrNewerSchema, needed, compatibility)
	}
	found, err := s.version(ctx, conn, "migrated")
	if err != nil {
		return err
	}
	for version := max(found, needed) + 1; version <= schemaVersion; version++ {
		script, err := migrations.ReadFile(s.dialect.migration(version))
		if err != nil {
			return err
		}
		if err := exec(ctx, conn, string(script)); err != nil {
			return fmt.Errorf("migrating to version %d, which needs the right to create and alter the tables: %w", version, err)
		}
	}
	return nil
}

// version reads a column of otjwt_schema. It is 0 if that is missing.
func (s *Store) version(ctx context.Context, conn *sql.Conn, column string) (version int, err error) {
	var columns int
	if err := conn.QueryRowContext(ctx, s.dialect.countSchemaColumns(), column).Scan(&columns); err != nil || columns == 0 {
		return 0, err
	}
	if err := conn.QueryRowContext(ctx, "SELECT max("+column+") FROM otjwt_schema").Scan(&version); err != nil {
		return 0, fmt.Errorf("reading the version in otjwt_schema: %w", err)
	}
	return version, nil
}
