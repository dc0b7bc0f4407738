package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	_ "modernc.org/sqlite" // the driver "sqlite"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/sqlstore"
)

const (
	databaseFile = "otjwt.db"

	startTimeout   = 10 * time.Second // for the store, and again for the ledger
	closeTimeout   = 3 * time.Second
	sqlConnections = 16
	sqlConnLife    = 30 * time.Minute
)

// storage is the connections that the server has opened.
type storage struct{ opened []io.Closer }

// open sets the store, the ledger and the secrets of cfg. Call close even
// after an error.
func (s *storage) open(ctx context.Context, o options, cfg *core.Config) (err error) {
	secrets := os.Getenv("OTJWT_SECRETS")
	if o.postgres != "" && o.data == "" && secrets == "" {
		return errors.New("-postgres needs a master secret that outlives the process: set OTJWT_SECRETS, or give -data")
	}
	if o.postgres != "" {
		if cfg.Store, err = s.openPostgreSQL(ctx, o.postgres); err != nil {
			return fmt.Errorf("-postgres: %w", err)
		}
	} else if o.data != "" {
		if cfg.Store, err = s.openSQLite(ctx, o.data, o.hasChore()); err != nil {
			return fmt.Errorf("-data: %w", err)
		}
	}
	if o.redis != "" {
		if cfg.Ledger, err = s.openRedis(ctx, o.redis); err != nil {
			return fmt.Errorf("-redis: %w", err)
		}
	}
	if secrets == "" && o.data == "" {
		secrets = core.GenerateSecret() // the store is in memory and ends with it
	} else if secrets == "" {
		if secrets, err = savedSecrets(ctx, o.data, cfg.Store); err != nil {
			return fmt.Errorf("-data: %w", err)
		}
	}
	cfg.Secrets = core.NewSecrets(secrets)
	return nil
}

// close does not wait for ever: a database that hangs must not block an exit.
func (s *storage) close() {
	done := make(chan struct{})
	go func() {
		defer close(done)
		for _, c := range s.opened {
			_ = c.Close()
		}
	}()
	select {
	case <-done:
	case <-time.After(closeTimeout):
	}
}

func (s *storage) openSQLite(ctx context.Context, dir string, mustExist bool) (core.Store, error) {
	path := filepath.Join(dir, databaseFile)
	// A chore on a new, empty database would report a success that it is not.
	if _, err := os.Stat(path); err != nil && mustExist {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	db, err := sql.Open("sqlite", sqlstore.SQLiteDSN(path))
	if err != nil {
		return nil, err
	}
	return s.openSQL(ctx, db, sqlstore.SQLite)
}

func (s *storage) openPostgreSQL(ctx context.Context, text string) (core.Store, error) {
	u, err := parseServiceURL(text, "postgres", "postgresql")
	if err != nil {
		return nil, err
	}
	config, err := pgx.ParseConfig(u.text)
	if bad, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
		bad.ConnString = "the URL" // pgx does not promise to mask every password
	}
	if err != nil {
		return nil, u.refusedByDriver(err)
	}
	// After a failover a new connection could reach a standby, which misses logouts.
	config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	return s.openSQL(ctx, stdlib.OpenDB(*config), sqlstore.PostgreSQL)
}

func (s *storage) openSQL(ctx context.Context, db *sql.DB, dialect sqlstore.Dialect) (core.Store, error) {
	s.opened = append(s.opened, db)
	db.SetMaxOpenConns(sqlConnections)
	db.SetMaxIdleConns(sqlConnections)
	db.SetConnMaxLifetime(sqlConnLife)
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	return sqlstore.New(ctx, db, dialect)
}
