package core

import (
	"context"
	"encoding/json"
	"errors"
	"time"
)

// Errors that a [Store] returns, alone or wrapped.
var (
	// ErrNotFound says that the account, key or session does not exist.
	ErrNotFound = errors.New("otjwt: not found")
	// ErrUsernameTaken says that another subject has the username.
	ErrUsernameTaken = errors.New("otjwt: the username is taken")
)

// Store keeps accounts, keys and sessions durably. It makes no decisions and
// sees no secret in the clear. Package storetest checks an implementation.
//
// Every read sees every Update that has returned, on any server: a lagging
// replica will not do. Reads return rows whether or not they have expired or
// ended, and the caller may change what it gets. Times keep their
// milliseconds. Methods return when their context ends.
type Store interface {
	// Account finds an account by its normalized username, byte for byte.
	Account(ctx context.Context, username string) (AccountRecord, error)
	// Key finds a key by its id.
	Key(ctx context.Context, id string) (KeyRecord, error)
	// Session finds a session by its id, and its key in the same snapshot. The
	// KeyRecord is zero if the key is gone.
	Session(ctx context.Context, id string) (SessionRecord, KeyRecord, error)
	// Records returns one snapshot of all that is held on a subject, in any
	// order. For an unknown subject it is empty, without an error.
	Records(ctx context.Context, subject string) (Records, error)
	// Update calls decide once with the subject's records and applies its
	// answer whole or not at all. Updates of one subject run one after another
	// on all servers, also if the subject has no rows yet. An error from decide
	// is returned and nothing is written. decide is quick and does no I/O.
	Update(ctx context.Context, subject string, decide func(Records) (Change, error)) error
	// Subjects pages through the subjects that have an account or a key: up to
	// limit of them, in a fixed order, that come after the given one. The
	// empty string starts at the beginning.
	Subjects(ctx context.Context, after string, limit int) ([]string, error)
	// Sweep deletes the sessions and keys whose Expires is not after now. A key's
	// may be zero, for never; a session's is always set.
	Sweep(ctx context.Context, now time.Time) error
}

// EndedLister is a [Store] that can find the sessions whose ending has failed
// half-way. Every server then finishes those, also for one that has died. Without
// it, such a session works until its token expires if its server dies.
type EndedLister interface {
	Store
	// EndedSubjects returns up to limit subjects, each once, that have a session
	// whose Ended is set.
	EndedSubjects(ctx context.Context, limit int) ([]string, error)
}

// IdentifiedStore is a [Store] that can tell its data from another store's. Two
// applications that share secrets, origin and ledger then accept only their own
// sessions. Without it, give each its own Config.Audience.
type IdentifiedStore interface {
	Store
	// StoreID is the same on all servers that share the store, and not empty. Servers
	// whose ids differ read the store for one another's tokens.
	StoreID() string
}

// Records is all that a [Store] holds on one subject.
type Records struct {
	Account  *AccountRecord // nil if the subject has no built-in account
	Keys     []KeyRecord
	Sessions []SessionRecord
}

// Change is a set of writes to one subject's records. A put inserts a row or
// replaces it whole; deleting a missing row is no error; nothing cascades. No
// row is both put and deleted, and none has another subject's name or id.
type Change struct {
	PutAccount     *AccountRecord // may fail with ErrUsernameTaken
	DeleteAccount  bool
	PutKeys        []KeyRecord
	DeleteKeys     []string
	PutSessions    []SessionRecord
	DeleteSessions []string
}

// AccountRecord is a built-in account as stored.
type AccountRecord struct {
	Subject      string
	Username     string          // normalized; unique
	PasswordHash string          // Argon2id, as a PHC string
	Profile      json.RawMessage // kept byte for byte; may be empty
	// SealedAuthenticator is the encrypted secret of the authenticator app.
	SealedAuthenticator []byte
	// AuthenticatorStep is the latest time step whose code has been used.
	AuthenticatorStep int64
	// Active is set by the first login, or change of device keys or password.
	// The account then cannot be registered again.
	Active  bool
	Created time.Time
}

// KeyRecord is a key as stored.
type KeyRecord struct {
	ID      string
	Subject string
	Kind    KeyKind
	Label   string
	Sealed  []byte // K, encrypted and bound to ID, Subject and Kind
	// Scope (space-separated) and Claims (kept byte for byte; may be empty) are
	// what the key's tokens carry unless Config.Authorize says otherwise.
	Scope  string
	Claims json.RawMessage
	// Replaces and Salt are set on the successor of a device key until its
	// first login: the old key's id, and the salt that leads from it to this one.
	Replaces string
	Salt     []byte
	Created  time.Time
	Expires  time.Time // zero: never
}

// SessionRecord is a session as stored.
type SessionRecord struct {
	ID      string
	Subject string
	KeyID   string
	Mode    Mode
	// CookieHash is the cfp claim, or empty if the session needs no cookie.
	CookieHash string
	// Ended marks a session that is over but may still be in the ledger. The
	// row stays until the ledger has dropped it, so that a retry can finish.
	Ended   bool
	Created time.Time
	Expires time.Time

	// A Store may drop the rest, all of it. Session lists then lack these details,
	// and [Auth.SetRights] and [Auth.ExpireTokens] fail.

	// Renewed is zero unless a renewal has been recorded.
	Renewed time.Time
	// Address and UserAgent are those of the login or the last recorded renewal.
	Address, UserAgent string
	// RightsChanged is zero, or grows each time that the session's tokens are expired.
	RightsChanged time.Time
	// If OwnRights is set, Scope and Claims (JSON text, or empty) replace the key's.
	OwnRights     bool
	Scope, Claims string
}
