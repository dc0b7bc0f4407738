package sqlstore

import (
	"context"
	"database/sql"
	"fmt"
	"time"
)

// sweepBatch bounds how long one transaction of a sweep keeps others waiting.
const sweepBatch = 250

// Sweep implements [core.Store]. It commits in batches, so a sweep that runs
// out of time keeps its progress. On SQLite it then empties the write-ahead
// log, which holds older copies of deleted rows.
func (s *Store) Sweep(ctx context.Context, now time.Time) error {
	for _, table := range []string{"otjwt_sessions", "otjwt_keys"} {
		if err := s.sweepTable(ctx, table, now); err != nil {
			return err
		}
	}
	return s.writers.hold(ctx, func() error {
		return s.withConn(ctx, func(conn *sql.Conn) error { return s.dialect.afterSweep(ctx, conn) })
	})
}

func (s *Store) sweepTable(ctx context.Context, table string, now time.Time) error {
	for {
		var deleted int64
		err := s.write(ctx, "sweep", func(conn *sql.Conn) (err error) {
			deleted, err = execCount(ctx, conn, s.deleteExpired(table), now.UnixMilli())
			return err
		})
		if err != nil || deleted < sweepBatch {
			return err
		}
		// Other processes poll for SQLite's lock and need a gap to find it free.
		if err := pause(ctx, 2*pollInterval); err != nil {
			return err
		}
	}
}

// deleteExpired never waits for an Update's rows, so the two cannot deadlock.
func (s *Store) deleteExpired(table string) string {
	return fmt.Sprintf("DELETE FROM %s WHERE id IN (SELECT id FROM %[1]s WHERE expires <= $1 ORDER BY expires LIMIT %d %s)",
		table, sweepBatch, s.dialect.skipLocked())
}
