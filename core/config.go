package core

import (
	"context"
	"log/slog"
	"time"
)

const (
	maxOrigins        = 16
	maxServiceOrigins = 32
)

// Config sets up an [Auth]. Only Secrets and Origins are required: every zero
// value stands for a safe default. A service that only verifies has VerifierKeys
// and a Ledger in place of Secrets.
type Config struct {
	// Secrets are the master secrets. See [NewSecrets].
	Secrets Secrets
	// Origins are the public origins that clients call, such as
	// "https://api.example.com"; at most 16, without wildcards. No request
	// header adds to them.
	Origins []string

	// ServiceOrigins are those of the services that verify this server's tokens with
	// VerifierKeys; at most 32. This server never accepts a token signed for one. No
	// server with Secrets may have one of them among its Origins.
	ServiceOrigins []string
	// VerifierKeys make a service that only verifies: it has no endpoints, no store
	// and no master secret. See [NewVerifierKeys].
	VerifierKeys VerifierKeys

	// Accounts turns on /register, /keys, /keys/revoke and /password.
	Accounts bool
	// AuthorizeRegistration is asked before an account is stored, and may return
	// [ErrDenied]: for a missing invitation in the profile, say. Without it
	// anyone can register. Storing can still fail; EventRegistered tells that it did not.
	AuthorizeRegistration func(ctx context.Context, account Account) error
	// CheckPassword sees each new password, normalized, with its account's username: at
	// registration, change and reset. The reason of [RefusePassword] reaches the user.
	// Any other error becomes a 503, as with Authorize.
	CheckPassword func(ctx context.Context, username, password string) error
	// Authorize is asked at every login, Issue and renewal. It may change the
	// scopes and claims in access, or return [ErrDenied]. Any other error
	// becomes a 503 and logs nobody out. So does a panic, or an answer later than
	// Limits.Timeout, when its context ends. It runs on a goroutine of its own.
	Authorize func(ctx context.Context, access *Access) error

	// FreshLogin puts into each token when its user last proved who they are, as the
	// claim otjwt_login. [Policy.MaxLoginAge] and [Auth.Confirm] need it. With Accounts
	// it also turns on /confirm.
	FreshLogin bool
	// ConfirmNeedsCode makes /confirm demand an authenticator code too. A login with a
	// password alone then leaves the time unknown, or it would be a way around the code.
	ConfirmNeedsCode bool

	// SessionEndpoints turns on /sessions and /sessions/end, and RecordRenewals.
	SessionEndpoints bool
	// RecordRenewals keeps when each session was last renewed. Each renewal then
	// writes to the store.
	RecordRenewals bool
	// RecordClients keeps each session's latest address and user agent, which are
	// personal data. It turns on RecordRenewals.
	RecordClients bool

	// Store and Ledger default to memory. Close does not close them. With both left
	// out, one origin and no FIPS 140 mode, routes verify by the ledger's boxes as they
	// do with Redis.
	Store  Store
	Ledger Ledger

	// Mode is given to new sessions. Default ModeRequest.
	Mode Mode
	// Issuer and Audience become iss and aud. A token must match both, so
	// services that share a login share these too.
	Issuer, Audience string
	// TokenTTL is the life of one login token. Default 15 minutes.
	TokenTTL time.Duration
	// RenewWindow is how long after it expires a login token can be renewed. Default 7 days.
	RenewWindow time.Duration
	// SessionTTL is the longest life of a session. Default 30 days.
	SessionTTL time.Duration
	// DeviceKeyTTL is the age at which a login changes a device key. Default 30 days.
	DeviceKeyTTL time.Duration

	// EndpointPrefix is where Mount puts the endpoints. Default "/auth".
	EndpointPrefix string
	// StrippedPrefix is the path prefix that a proxy removes before this
	// server sees a request. Clients sign it, so it is put back.
	StrippedPrefix string
	// TrustedProxies are the addresses and CIDR ranges whose X-Forwarded-For
	// is believed; "unix" stands for any peer on a Unix socket. Default none.
	TrustedProxies []string
	// AllowInsecureHTTP permits http origins away from loopback.
	AllowInsecureHTTP bool

	// Limits are the bounds on time, size and rate.
	Limits Limits

	// Logger gets the reason for each refusal. Default slog.Default().
	Logger *slog.Logger
	// OnEvent is told of logins, renewals, refusals and changes, for audit and
	// metrics. It runs on a goroutine of its own and should be quick: the request
	// waits for it, up to Limits.Timeout. A panic or a timeout is logged, and
	// changes neither what has happened nor the answer.
	OnEvent func(ctx context.Context, event Event)
	// Now replaces the clock, for tests.
	Now func() time.Time
}

// Access is the question put to Config.Authorize, and its answer. Scopes and
// Claims start, each time, as what was given to Issue, CreateServiceKey or
// SetRights; they are the only fields whose changes count.
type Access struct {
	Subject   string
	SessionID string
	KeyID     string
	KeyKind   KeyKind
	Renewal   bool

	Scopes []string
	// Claims is nil or any value that marshals to a JSON object. It starts as
	// nil or a json.RawMessage. Whoever sees a token can read its claims.
	Claims any
}

// Limits bound what a client can cost the server. Zero stands for the default.
type Limits struct {
	// Timeout bounds each call to the store, the ledger or a hook. Default 3 s.
	Timeout time.Duration
	// MaxAge and MaxAhead say how far a token's time may lie behind or ahead of
	// the server's clock. Default 30 s and 5 s.
	MaxAge, MaxAhead time.Duration
	// CacheTTL is how long a verified login token is remembered. Default 60 s.
	CacheTTL time.Duration
	// CachedTokens is how many are remembered. Default 1,048,576.
	CachedTokens int

	// BodyBytes is the largest covered body. Default 4 MiB.
	BodyBytes int
	// BodyMemory is shared by the covered bodies that are still arriving,
	// beyond the first 16 KiB of each. Default 256 MiB.
	BodyMemory int
	// BodyTimeout is how long a covered body may take to arrive. Default 30 s.
	BodyTimeout time.Duration

	// SessionsPerKey ends the oldest session past this number. It also caps
	// the sessions that Issue keeps for one subject. Default 64.
	SessionsPerKey int
	// KeysPerSubject refuses device and service keys past this number. Default 20.
	KeysPerSubject int

	// RenewalsPerMinute counts per session. Default 60.
	RenewalsPerMinute int
	// AttemptsPerMinute counts per client address, separately for /register,
	// POST /keys and failed logins. Default 60.
	AttemptsPerMinute int
	// Guesses is the number of wrong passwords or codes in GuessWindow, per
	// key and, separately, per username. Default 10 in 15 minutes. An account
	// also takes only three times as many wrong attempts to add a device in a day.
	Guesses     int
	GuessWindow time.Duration
	// WrongSignatures takes a totp or hotp login token out of the ledger. Default 16.
	WrongSignatures int

	// PasswordKiB and PasswordPasses are Argon2id's cost for new hashes.
	// Default 19,456 and 2; at most 1,048,576 and 16.
	PasswordKiB, PasswordPasses int
	// PasswordWorkers is how many hashes run at once. Default GOMAXPROCS, at most 8.
	PasswordWorkers int
}
