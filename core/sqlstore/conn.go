package sqlstore

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

const (
	// pollInterval is the longest pause between two tries for a lock.
	pollInterval = 2 * time.Millisecond
	// maxLockWait ends those tries if the context does not.
	maxLockWait = time.Minute
)

type semaphore chan struct{}

func (s semaphore) hold(ctx context.Context, work func() error) error {
	select {
	case s <- struct{}{}:
		defer func() { <-s }()
		return work()
	case <-ctx.Done():
		return ctx.Err()
	}
}

// whileBusy repeats attempt for as long as a lock is taken. SQLite's own wait
// is off by default, is skipped for some locks, and backs off so far that a
// busy process starves another.
func (s *Store) whileBusy(ctx context.Context, attempt func() error) error {
	for began := time.Now(); ; {
		err := attempt()
		if !s.dialect.busy(err) || time.Since(began) > maxLockWait {
			return err
		}
		if err := pause(ctx, rand.N(pollInterval)); err != nil {
			return fmt.Errorf("waiting for the database's lock: %w", err)
		}
	}
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// withConn lends work a connection, again and again while the database is busy.
func (s *Store) withConn(ctx context.Context, work func(*sql.Conn) error) error {
	return s.connections.hold(ctx, func() error {
		return s.whileBusy(ctx, func() error {
			conn, err := s.db.Conn(ctx)
			if err != nil {
				return withCause(ctx, s.dialect.connectError(err))
			}
			defer func() { _ = conn.Close() }()
			return withCause(ctx, work(conn))
		})
	})
}

// withCause names what a driver's error hides: an ended context, which it may
// report as a bad connection, or a connection pooler.
func withCause(ctx context.Context, err error) error {
	if cause := ctx.Err(); err != nil && cause != nil && !errors.Is(err, cause) {
		return fmt.Errorf("%w: %w", cause, err)
	}
	return blamePooler(err)
}

// write runs work once, in a transaction that holds the named lock.
func (s *Store) write(ctx context.Context, lock string, work func(*sql.Conn) error) error {
	var outcome error
	err := s.writers.hold(ctx, func() error {
		return s.withConn(ctx, func(conn *sql.Conn) error {
			if err := s.dialect.beginWrite(ctx, conn, lock); err != nil {
				if !s.dialect.busy(err) {
					rollBack(ctx, conn)
				}
				return err
			}
			// Kept from withConn, which might take it as a reason to try again.
			outcome = withCause(ctx, finish(ctx, conn, work))
			return nil
		})
	})
	return cmp.Or(err, outcome)
}

// snapshot runs work, perhaps more than once, in a transaction that only reads.
func (s *Store) snapshot(ctx context.Context, work func(*sql.Conn) error) error {
	return s.withConn(ctx, func(conn *sql.Conn) error {
		if err := s.dialect.beginRead(ctx, conn); err != nil {
			rollBack(ctx, conn)
			return err
		}
		return finish(ctx, conn, work)
	})
}

// finish runs work and ends the open transaction, also if work panics. Plain
// statements stand in for sql.Tx, which cannot begin with SQLite's write lock
// and takes no context for its commit or rollback.
func finish(ctx context.Context, conn *sql.Conn, work func(*sql.Conn) error) error {
	committed := false
	defer func() {
		if !committed {
			rollBack(ctx, conn)
		}
	}()
	if err := work(conn); err != nil {
		return err
	}
	err := exec(ctx, conn, "COMMIT")
	committed = err == nil
	return err
}

// rollBack closes a connection that it cannot clean in time. That ends the
// transaction too, and keeps its locks from going back into the pool.
func rollBack(ctx context.Context, conn *sql.Conn) {
	if exec(ctx, conn, "ROLLBACK") != nil {
		_ = conn.Raw(func(any) error { return driver.ErrBadConn })
	}
}

func exec(ctx context.Context, conn *sql.Conn, statement string, args ...any) error {
	_, err := conn.ExecContext(ctx, statement, args...)
	return err
}

// execCount returns how many rows a statement wrote.
func execCount(ctx context.Context, conn *sql.Conn, statement string, args ...any) (int64, error) {
	result, err := conn.ExecContext(ctx, statement, args...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

// query scans each row into the fields of a new T.
func query[T any](ctx context.Context, conn *sql.Conn, fields func(*T) []any, statement string, args ...any) ([]T, error) {
	rows, err := conn.QueryContext(ctx, statement, args...)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	var all []T
	for rows.Next() {
		var row T
		if err := rows.Scan(fields(&row)...); err != nil {
			return nil, err
		}
		all = append(all, row)
	}
	return all, rows.Err()
}
