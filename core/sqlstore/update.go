package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"

	"github.com/otjwt/otjwt/core"
)

const (
	deleteAccount = "DELETE FROM otjwt_accounts WHERE subject = $1"
	deleteKey     = "DELETE FROM otjwt_keys WHERE subject = $1 AND id = $2"
	deleteSession = "DELETE FROM otjwt_sessions WHERE subject = $1 AND id = $2"
)

var (
	putAccount = upsert("otjwt_accounts", accountColumns)
	putKey     = upsert("otjwt_keys", keyColumns)
	putSession = upsert("otjwt_sessions", sessionColumns)

	errForeignRow = errors.New("sqlstore: the change puts a row that belongs to another subject")
)

// upsert returns a statement that inserts a row or replaces the one with the
// same first column, unless that is another subject's.
func upsert(table, columns string) string {
	names := strings.Split(columns, ", ")
	var values, updates []string
	for i, name := range names {
		values = append(values, fmt.Sprintf("$%d", i+1))
		updates = append(updates, name+" = excluded."+name)
	}
	return fmt.Sprintf("INSERT INTO %s (%s) VALUES (%s) ON CONFLICT (%s) DO UPDATE SET %s WHERE %[1]s.subject = excluded.subject",
		table, columns, strings.Join(values, ", "), names[0], strings.Join(updates[1:], ", "))
}

// Update implements [core.Store]. If the context ends or the connection breaks
// during the commit, the change may have been made, whole, despite the error.
func (s *Store) Update(ctx context.Context, subject string, decide func(core.Records) (core.Change, error)) error {
	return s.write(ctx, "subject "+subject, func(conn *sql.Conn) error {
		records, err := readRecords(ctx, conn, subject)
		if err != nil {
			return err
		}
		change, err := decide(records)
		if err != nil {
			return err
		}
		if err := deleteRows(ctx, conn, subject, change); err != nil {
			return err
		}
		return s.putRows(ctx, conn, subject, change)
	})
}

func deleteRows(ctx context.Context, conn *sql.Conn, subject string, change core.Change) error {
	if change.DeleteAccount {
		if err := exec(ctx, conn, deleteAccount, subject); err != nil {
			return err
		}
	}
	for statement, ids := range map[string][]string{deleteKey: change.DeleteKeys, deleteSession: change.DeleteSessions} {
		for _, id := range ids {
			if err := exec(ctx, conn, statement, subject, id); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Store) putRows(ctx context.Context, conn *sql.Conn, subject string, change core.Change) error {
	put := func(statement, owner string, fields []any) error {
		if owner != subject {
			return errForeignRow
		}
		written, err := execCount(ctx, conn, statement, fields...)
		if err == nil && written != 1 {
			return errForeignRow
		}
		return err
	}
	if account := change.PutAccount; account != nil {
		err := put(putAccount, account.Subject, accountFields(account))
		if s.dialect.uniqueViolation(err) {
			return core.ErrUsernameTaken
		}
		if err != nil {
			return err
		}
	}
	for _, key := range change.PutKeys {
		if err := put(putKey, key.Subject, keyFields(&key)); err != nil {
			return err
		}
	}
	for _, session := range change.PutSessions {
		if err := put(putSession, session.Subject, sessionFields(&session)); err != nil {
			return err
		}
	}
	return nil
}
