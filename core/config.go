package core

import (
	"context"
	"fmt"
	"log/slog"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core/internal/names"
	"github.com/otjwt/otjwt/core/internal/password"
	"github.com/otjwt/otjwt/internal/wire"
)

const maxOrigins = 16

// Config sets up an [Auth]. Only Secrets and Origins are required: every zero
// value stands for a safe default.
type Config struct {
	// Secrets are the master secrets. See [NewSecrets].
	Secrets Secrets
	// Origins are the public origins that clients call, such as
	// "https://api.example.com"; at most 16, without wildcards. No request
	// header adds to them.
	Origins []string

	// Accounts turns on /register, /keys, /keys/revoke and /password.
	Accounts bool
	// AuthorizeRegistration is asked before an account is stored, and may return
	// [ErrDenied]: for a missing invitation in the profile, say. Without it
	// anyone can register. Storing can still fail; EventRegistered tells that it did not.
	AuthorizeRegistration func(ctx context.Context, account Account) error
	// Authorize is asked at every login, Issue and renewal. It may change the
	// scopes and claims in access, or return [ErrDenied]. Any other error
	// becomes a 503 and logs nobody out. So does a panic, or an answer later than
	// Limits.Timeout, when its context ends. It runs on a goroutine of its own.
	Authorize func(ctx context.Context, access *Access) error

	// Store and Ledger default to memory. Close does not close them.
	Store  Store
	Ledger Ledger

	// Mode is given to new sessions. Default ModeRequest.
	Mode Mode
	// Issuer and Audience become iss and aud. A token must match both, so
	// services that share a login share these too.
	Issuer, Audience string
	// TokenTTL is the life of one JWT⁰. Default 15 minutes.
	TokenTTL time.Duration
	// RenewWindow is how long after it expires a JWT⁰ can be renewed. Default 7 days.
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
// Claims start, each time, as what was given to Issue or CreateServiceKey; they
// are the only fields whose changes count.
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
	// CacheTTL is how long a verified JWT⁰ is remembered. Default 60 s.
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
	// WrongSignatures takes a totp or hotp JWT⁰ out of the ledger. Default 16.
	WrongSignatures int

	// PasswordKiB and PasswordPasses are Argon2id's cost for new hashes.
	// Default 19,456 and 2; at most 1,048,576 and 16.
	PasswordKiB, PasswordPasses int
	// PasswordWorkers is how many hashes run at once. Default GOMAXPROCS, at most 8.
	PasswordWorkers int
}

// mistakes collects what is wrong with a Config, so that New reports it all.
type mistakes []error

func (m *mistakes) addf(format string, args ...any) {
	*m = append(*m, fmt.Errorf("otjwt: Config."+format, args...))
}

func orDefault[T int | time.Duration](m *mistakes, name string, value *T, fallback, least T) {
	if *value == 0 {
		*value = fallback
	} else if *value < least {
		m.addf("%s is %v: make it at least %v, or 0 for %v", name, *value, least, fallback)
	}
}

// Routers read other characters as patterns.
var plainPath = regexp.MustCompile(`^(/[\w~-][\w.~-]*)*$`)

// settle fills in the defaults and puts what people type in canonical form.
func (c *Config) settle(m *mistakes) {
	if c.Logger == nil {
		c.Logger = slog.Default()
	}
	c.settleOrigins(m)
	if c.Mode == "" {
		c.Mode = ModeRequest
	} else if !c.Mode.Valid() {
		m.addf("Mode is %q: use request, totp or hotp", c.Mode)
	}
	const day = 24 * time.Hour
	orDefault(m, "TokenTTL", &c.TokenTTL, 15*time.Minute, time.Second)
	orDefault(m, "RenewWindow", &c.RenewWindow, 7*day, time.Second)
	orDefault(m, "SessionTTL", &c.SessionTTL, 30*day, time.Second)
	orDefault(m, "DeviceKeyTTL", &c.DeviceKeyTTL, 30*day, time.Second)
	if c.EndpointPrefix == "" {
		c.EndpointPrefix = wire.DefaultPrefix
	}
	c.EndpointPrefix, c.StrippedPrefix = wire.CleanPrefix(c.EndpointPrefix), wire.CleanPrefix(c.StrippedPrefix)
	if !plainPath.MatchString(c.EndpointPrefix) {
		m.addf("EndpointPrefix is %q: use a path of letters, digits and -._~, such as /auth", c.EndpointPrefix)
	}
	if strings.ContainsAny(c.StrippedPrefix, "?#") || strings.Contains(c.StrippedPrefix, "//") {
		m.addf("StrippedPrefix is %q: give a path alone, such as /api", c.StrippedPrefix)
	}
	for name, value := range map[string]string{"Issuer": c.Issuer, "Audience": c.Audience} {
		if !names.IsPlain(value, names.MaxSubjectBytes) {
			m.addf("%s must be at most %d bytes of text", name, names.MaxSubjectBytes)
		}
	}
	c.Limits.settle(m)
	for _, fault := range c.Secrets.set.Check() {
		m.addf("Secrets%w", fault)
	}
	if c.Now == nil {
		c.Now = time.Now
	}
}

func (c *Config) settleOrigins(m *mistakes) {
	if len(c.Origins) == 0 || len(c.Origins) > maxOrigins {
		m.addf(`Origins must list 1 to %d origins that clients call, such as "https://api.example.com"`, maxOrigins)
	}
	const noWildcards = "wildcards do not work, because a token is signed for one exact origin: list each origin that clients call"
	var origins, wildcards []string
	for _, text := range c.Origins {
		switch origin, err := wire.ParseOrigin(text, c.AllowInsecureHTTP); {
		case err != nil && strings.Contains(text, "*"):
			m.addf("Origins: %w; %s", err, noWildcards)
		case err != nil:
			m.addf("Origins: %w", err)
		case strings.Contains(origin, "*"):
			wildcards = append(wildcards, origin)
		case !slices.Contains(origins, origin):
			origins = append(origins, origin)
		}
	}
	for _, wildcard := range wildcards {
		if len(origins) == 0 {
			m.addf("Origins has %q: %s", wildcard, noWildcards)
		} else { // the others work, so this must not stop a server from starting
			c.Logger.Warn("otjwt: an entry of Config.Origins is ignored: "+noWildcards, "origin", wildcard)
		}
	}
	c.Origins = origins
}

func (l *Limits) settle(m *mistakes) {
	orDefault(m, "Limits.Timeout", &l.Timeout, 3*time.Second, time.Millisecond)
	orDefault(m, "Limits.MaxAge", &l.MaxAge, 30*time.Second, time.Second)
	orDefault(m, "Limits.MaxAhead", &l.MaxAhead, 5*time.Second, time.Millisecond)
	orDefault(m, "Limits.CacheTTL", &l.CacheTTL, time.Minute, time.Millisecond)
	orDefault(m, "Limits.CachedTokens", &l.CachedTokens, 1<<20, 1)
	orDefault(m, "Limits.BodyBytes", &l.BodyBytes, 4<<20, 1)
	orDefault(m, "Limits.BodyMemory", &l.BodyMemory, max(256<<20, l.BodyBytes), l.BodyBytes)
	orDefault(m, "Limits.BodyTimeout", &l.BodyTimeout, 30*time.Second, time.Millisecond)
	orDefault(m, "Limits.SessionsPerKey", &l.SessionsPerKey, 64, 1)
	orDefault(m, "Limits.KeysPerSubject", &l.KeysPerSubject, 20, 1)
	orDefault(m, "Limits.RenewalsPerMinute", &l.RenewalsPerMinute, 60, 1)
	orDefault(m, "Limits.AttemptsPerMinute", &l.AttemptsPerMinute, 60, 1)
	orDefault(m, "Limits.Guesses", &l.Guesses, 10, 1)
	orDefault(m, "Limits.GuessWindow", &l.GuessWindow, 15*time.Minute, time.Second)
	orDefault(m, "Limits.WrongSignatures", &l.WrongSignatures, 16, 1)
	orDefault(m, "Limits.PasswordKiB", &l.PasswordKiB, 19<<10, 8)
	orDefault(m, "Limits.PasswordPasses", &l.PasswordPasses, 2, 1)
	orDefault(m, "Limits.PasswordWorkers", &l.PasswordWorkers, min(runtime.GOMAXPROCS(0), 8), 1)
	if l.PasswordKiB > password.MaxKiB || l.PasswordPasses > password.MaxPasses {
		m.addf("Limits: PasswordKiB may be at most %d and PasswordPasses at most %d", password.MaxKiB, password.MaxPasses)
	}
}
