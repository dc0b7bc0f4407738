// Package sqlstore is a [core.Store] on SQLite or PostgreSQL.
//
// Start with [New]: open a [sql.DB], name its [Dialect], and put the result in
// core.Config.Store. The package imports no driver, so import one yourself:
// modernc.org/sqlite (see [SQLiteDSN]) or github.com/jackc/pgx/v5/stdlib.
// [SQLite] and [PostgreSQL] name the other drivers that are tested.
//
// The tables' names begin with otjwt_, and New creates and upgrades them.
// Write to them only through a Store, which takes the lock that keeps one
// subject's updates in order.
package sqlstore

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"

	"github.com/otjwt/otjwt/core"
)

// defaultConnections keeps a burst of requests from using up the database's
// connections, which database/sql does not limit unless told to.
const defaultConnections = 16

// Store is safe for concurrent use, and any number of them may share a database.
type Store struct {
	db      *sql.DB
	dialect dialect
	id      string
	// A call holds one of connections while it has one. A writer holds one of
	// writers first, so that writers who must wait leave connections to readers.
	connections, writers semaphore
}

var _ core.EndedLister = (*Store)(nil)

// New checks the database and brings its tables up to date, which is safe when
// several servers start at once. It fails with [ErrNewerSchema] if a later
// release has been there.
//
// The Store uses at most 16 connections, or the limit that db.SetMaxOpenConns
// has set by now. Closing db is left to the caller.
func New(ctx context.Context, db *sql.DB, dialect Dialect) (*Store, error) {
	if db == nil {
		return nil, errors.New("sqlstore: db is nil")
	}
	connections := cmp.Or(db.Stats().MaxOpenConnections, defaultConnections)
	s := &Store{db: db, connections: make(semaphore, connections)}
	switch dialect {
	case SQLite:
		// SQLite has one writer at a time, and a queue is fairer than its lock.
		s.dialect, s.writers = sqlite{}, make(semaphore, 1)
	case PostgreSQL:
		s.dialect, s.writers = postgreSQL{}, make(semaphore, connections-connections/4)
	default:
		return nil, errors.New("sqlstore: the dialect must be sqlstore.SQLite or sqlstore.PostgreSQL")
	}
	if err := s.withConn(ctx, func(conn *sql.Conn) error { return s.dialect.setUp(ctx, conn) }); err != nil {
		return nil, fmt.Errorf("sqlstore: opening the database as %s: %w", dialect, err)
	}
	if err := s.migrate(ctx); err != nil {
		return nil, fmt.Errorf("sqlstore: preparing the tables: %w", err)
	}
	if err := s.withConn(ctx, func(conn *sql.Conn) (err error) { s.id, err = s.dialect.identify(ctx, conn); return err }); err != nil {
		return nil, fmt.Errorf("sqlstore: identifying the database: %w", err)
	}
	return s, nil
}
