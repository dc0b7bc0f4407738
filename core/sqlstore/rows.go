package sqlstore

import (
	"database/sql"
	"database/sql/driver"
	"time"

	"github.com/otjwt/otjwt/core"
)

// Each list of columns is in the order of its function below, whose result
// serves both to scan a row and to write one.
const (
	accountColumns = "subject, username, password_hash, profile, sealed_authenticator, authenticator_step, active, created"
	keyColumns     = "id, subject, kind, label, sealed, scope, claims, replaces, salt, created, expires"
	sessionColumns = "id, subject, key_id, mode, cookie_hash, ended, created, expires, " +
		"renewed, address, user_agent, rights_changed, own_rights, scope, claims"
)

func accountFields(a *core.AccountRecord) []any {
	return []any{
		&a.Subject, &a.Username, &a.PasswordHash, (*[]byte)(&a.Profile), &a.SealedAuthenticator,
		&a.AuthenticatorStep, &a.Active, millis{&a.Created},
	}
}

func keyFields(k *core.KeyRecord) []any {
	return []any{
		text{&k.ID}, text{&k.Subject}, text{(*string)(&k.Kind)}, text{&k.Label}, &k.Sealed, text{&k.Scope},
		(*[]byte)(&k.Claims), text{&k.Replaces}, &k.Salt, millis{&k.Created}, millis{&k.Expires},
	}
}

func sessionFields(s *core.SessionRecord) []any {
	return []any{
		&s.ID, &s.Subject, &s.KeyID, (*string)(&s.Mode), &s.CookieHash, &s.Ended, millis{&s.Created}, millis{&s.Expires},
		millis{&s.Renewed}, &s.Address, &s.UserAgent, millis{&s.RightsChanged}, &s.OwnRights, &s.Scope, &s.Claims,
	}
}

// text reads NULL as empty, so that an outer join yields a zero record.
type text struct{ field *string }

func (t text) Value() (driver.Value, error) { return *t.field, nil }

func (t text) Scan(value any) error {
	var column sql.NullString
	err := column.Scan(value)
	*t.field = column.String
	return err
}

// millis keeps a time as Unix milliseconds, and the zero time as NULL.
type millis struct{ field *time.Time }

func (m millis) Value() (driver.Value, error) {
	return sql.NullInt64{Int64: m.field.UnixMilli(), Valid: !m.field.IsZero()}.Value()
}

func (m millis) Scan(value any) error {
	var column sql.NullInt64
	err := column.Scan(value)
	if *m.field = (time.Time{}); column.Valid {
		*m.field = time.UnixMilli(column.Int64).UTC()
	}
	return err
}
