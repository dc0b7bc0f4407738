package sqlstore

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"reflect"
)

// sqliteCode returns SQLite's extended result code, or 0 for another error.
func sqliteCode(err error) int {
	var coded interface{ Code() int } // modernc.org/sqlite
	if errors.As(err, &coded) {
		return coded.Code()
	}
	// mattn/go-sqlite3 has fields and no method, and importing it would need cgo.
	for ; err != nil; err = errors.Unwrap(err) {
		value := reflect.ValueOf(err)
		if value.Kind() != reflect.Struct || value.Type().Name() != "Error" {
			continue
		}
		if extended, primary := value.FieldByName("ExtendedCode"), value.FieldByName("Code"); extended.CanInt() && primary.CanInt() {
			return int(cmp.Or(extended.Int(), primary.Int()))
		}
	}
	return 0
}

// withoutBusyTimeout has work fail at once if a lock is taken. mattn/go-sqlite3
// sets a timeout by default, and no context ends its wait. The setting is put
// back, since the application's own statements may use this connection.
func withoutBusyTimeout(ctx context.Context, conn *sql.Conn, work func() error) error {
	ctx = context.WithoutCancel(ctx) // this pragma never waits
	var millis int
	if err := conn.QueryRowContext(ctx, "PRAGMA busy_timeout").Scan(&millis); err != nil {
		return err
	}
	if millis == 0 {
		return work()
	}
	if err := exec(ctx, conn, "PRAGMA busy_timeout = 0"); err != nil {
		return err
	}
	err := work()
	return cmp.Or(exec(ctx, conn, fmt.Sprintf("PRAGMA busy_timeout = %d", millis)), err)
}
