package sqlstore

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
)

// ErrNewerSchema says that a later release has changed the tables. This one
// might overlook a column that revokes something, so it does not touch them.
var ErrNewerSchema = errors.New("the database's schema is newer than this release of otjwt")

const schemaVersion = 1

// Each file leads from the version before to its own, and records that in
// otjwt_schema. A file that has been released never changes.
//
//go:embed schema/*.sql
var migrations embed.FS

// migrate changes no table if all are current, and so needs no right to.
func (s *Store) migrate(ctx context.Context) error {
	return s.write(ctx, "schema", func(conn *sql.Conn) error {
		found, err := s.version(ctx, conn)
		if err != nil {
			return err
		}
		if found > schemaVersion {
			return fmt.Errorf("%w: it has version %d and this release knows %d; upgrade otjwt", ErrNewerSchema, found, schemaVersion)
		}
		for version := found + 1; version <= schemaVersion; version++ {
			script, err := migrations.ReadFile(s.dialect.migration(version))
			if err != nil {
				return err
			}
			if err := exec(ctx, conn, string(script)); err != nil {
				return fmt.Errorf("migrating to version %d: %w", version, err)
			}
		}
		return nil
	})
}

// version is 0 for a database without the tables.
func (s *Store) version(ctx context.Context, conn *sql.Conn) (version int, err error) {
	var tables int
	if err := conn.QueryRowContext(ctx, s.dialect.countSchemaTables()).Scan(&tables); err != nil || tables == 0 {
		return 0, err
	}
	if err := conn.QueryRowContext(ctx, "SELECT max(version) FROM otjwt_schema").Scan(&version); err != nil {
		return 0, fmt.Errorf("reading the version in otjwt_schema: %w", err)
	}
	return version, nil
}
