package sqlstore

import (
	"context"
	"database/sql"
	"path/filepath"

	"github.com/otjwt/otjwt/core"
)

var _ core.IdentifiedStore = (*Store)(nil)

// StoreID implements [core.IdentifiedStore].
func (s *Store) StoreID() string { return s.id }

func (sqlite) identify(ctx context.Context, conn *sql.Conn) (path string, err error) {
	if err := conn.QueryRowContext(ctx, sqliteFile).Scan(&path); err != nil {
		return "", err
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	return path, nil
}

// The table's oid tells schemas apart, and the system identifier servers. Some hosts
// forbid reading the latter.
func (postgreSQL) identify(ctx context.Context, conn *sql.Conn) (string, error) {
	var table, system string
	if err := conn.QueryRowContext(ctx, "SELECT 'otjwt_sessions'::regclass::oid || ' ' || current_database()").Scan(&table); err != nil {
		return "", err
	}
	if err := conn.QueryRowContext(ctx, "SELECT system_identifier::text FROM pg_catalog.pg_control_system()").Scan(&system); err != nil && sqlState(err) == "" {
		return "", err
	}
	return system + " " + table, nil
}
