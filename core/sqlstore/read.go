package sqlstore

import (
	"context"
	"database/sql"
	"strings"

	"github.com/otjwt/otjwt/core"
)

const (
	selectAccount = "SELECT " + accountColumns + " FROM otjwt_accounts WHERE username = $1"
	selectKey     = "SELECT " + keyColumns + " FROM otjwt_keys WHERE id = $1"

	selectAccountOfSubject  = "SELECT " + accountColumns + " FROM otjwt_accounts WHERE subject = $1"
	selectKeysOfSubject     = "SELECT " + keyColumns + " FROM otjwt_keys WHERE subject = $1"
	selectSessionsOfSubject = "SELECT " + sessionColumns + " FROM otjwt_sessions WHERE subject = $1"

	// The inner limits keep a page from costing as much as both tables.
	selectSubjects = `
		SELECT subject FROM (SELECT subject FROM otjwt_accounts WHERE subject > $1 ORDER BY subject LIMIT $2) a
		UNION
		SELECT subject FROM (SELECT DISTINCT subject FROM otjwt_keys WHERE subject > $1 ORDER BY subject LIMIT $2) k
		ORDER BY subject LIMIT $2`

	selectEndedSubjects = "SELECT DISTINCT subject FROM otjwt_sessions WHERE ended LIMIT $1"
)

var selectSession = "SELECT " + qualify("s", sessionColumns) + ", " + qualify("k", keyColumns) +
	" FROM otjwt_sessions s LEFT JOIN otjwt_keys k ON k.id = s.key_id AND k.subject = s.subject WHERE s.id = $1"

func qualify(table, columns string) string {
	return table + "." + strings.ReplaceAll(columns, ", ", ", "+table+".")
}

// Account implements [core.Store].
func (s *Store) Account(ctx context.Context, username string) (core.AccountRecord, error) {
	return find(ctx, s, accountFields, selectAccount, username)
}

// Key implements [core.Store].
func (s *Store) Key(ctx context.Context, id string) (core.KeyRecord, error) {
	return find(ctx, s, keyFields, selectKey, id)
}

// Session implements [core.Store].
func (s *Store) Session(ctx context.Context, id string) (core.SessionRecord, core.KeyRecord, error) {
	type joined struct {
		session core.SessionRecord
		key     core.KeyRecord
	}
	fields := func(j *joined) []any { return append(sessionFields(&j.session), keyFields(&j.key)...) }
	row, err := find(ctx, s, fields, selectSession, id)
	return row.session, row.key, err
}

func find[T any](ctx context.Context, s *Store, fields func(*T) []any, statement, name string) (row T, err error) {
	err = s.withConn(ctx, func(conn *sql.Conn) error {
		rows, err := query(ctx, conn, fields, statement, name)
		if err != nil {
			return err
		}
		if len(rows) == 0 {
			return core.ErrNotFound
		}
		row = rows[0]
		return nil
	})
	return row, err
}

// Records implements [core.Store].
func (s *Store) Records(ctx context.Context, subject string) (records core.Records, err error) {
	err = s.snapshot(ctx, func(conn *sql.Conn) error {
		records, err = readRecords(ctx, conn, subject)
		return err
	})
	return records, err
}

func readRecords(ctx context.Context, conn *sql.Conn, subject string) (r core.Records, err error) {
	accounts, err := query(ctx, conn, accountFields, selectAccountOfSubject, subject)
	if err != nil {
		return core.Records{}, err
	}
	if len(accounts) > 0 {
		r.Account = &accounts[0]
	}
	if r.Keys, err = query(ctx, conn, keyFields, selectKeysOfSubject, subject); err != nil {
		return core.Records{}, err
	}
	if r.Sessions, err = query(ctx, conn, sessionFields, selectSessionsOfSubject, subject); err != nil {
		return core.Records{}, err
	}
	return r, nil
}

// Subjects implements [core.Store]. The order is that of their bytes.
func (s *Store) Subjects(ctx context.Context, after string, limit int) ([]string, error) {
	// To SQLite a negative limit means none.
	return s.subjects(ctx, selectSubjects, after, max(limit, 0))
}

// EndedSubjects implements [core.EndedLister]. It reads every session's row,
// since the schema has no index for it.
func (s *Store) EndedSubjects(ctx context.Context, limit int) ([]string, error) {
	return s.subjects(ctx, selectEndedSubjects, max(limit, 0))
}

func (s *Store) subjects(ctx context.Context, statement string, args ...any) (found []string, err error) {
	err = s.withConn(ctx, func(conn *sql.Conn) error {
		found, err = query(ctx, conn, func(subject *string) []any { return []any{subject} }, statement, args...)
		return err
	})
	return found, err
}
