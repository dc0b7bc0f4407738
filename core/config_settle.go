package core

import (
	"fmt"
	"log/slog"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core/internal/box"
	"github.com/otjwt/otjwt/core/internal/names"
	"github.com/otjwt/otjwt/core/internal/password"
	"github.com/otjwt/otjwt/internal/wire"
)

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
	if len(c.Origins) == 0 || len(c.Origins) > maxOrigins {
		m.addf(`Origins must list 1 to %d origins that clients call, such as "https://api.example.com"`, maxOrigins)
	}
	c.Origins = c.settleOrigins("Origins", c.Origins, m)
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
	if c.VerifierKeys.given {
		c.settleService(m)
	} else {
		c.settleIssuer(m)
	}
	if c.Now == nil {
		c.Now = time.Now
	}
}

func (c *Config) settleIssuer(m *mistakes) {
	for _, fault := range c.Secrets.set.Check() {
		m.addf("Secrets%w", fault)
	}
	c.RecordRenewals = c.RecordRenewals || c.SessionEndpoints || c.RecordClients
	if c.ConfirmNeedsCode && !c.FreshLogin {
		m.addf("ConfirmNeedsCode needs FreshLogin: set both")
	}
	if len(c.ServiceOrigins) > maxServiceOrigins {
		m.addf("ServiceOrigins has more than %d origins", maxServiceOrigins)
	}
	c.ServiceOrigins = c.settleOrigins("ServiceOrigins", c.ServiceOrigins, m)
	for _, origin := range c.ServiceOrigins {
		if slices.Contains(c.Origins, origin) {
			m.addf("ServiceOrigins and Origins both have %q, so that service could act as its callers here: give it an origin of its own", origin)
		}
	}
	if len(c.ServiceOrigins) > 0 && c.Mode != ModeRequest {
		m.addf("ServiceOrigins needs request mode: in %s mode a service could guess its way to a token for another origin", c.Mode)
	}
	if _, keepsBoxes := c.Ledger.(BoxLedger); len(c.ServiceOrigins) > 0 && !keepsBoxes {
		m.addf("ServiceOrigins needs a Ledger that the services share and that is a BoxLedger, such as redisledger")
	}
	if len(c.ServiceOrigins) > 0 && box.Forbidden() {
		m.addf("ServiceOrigins %s", needsForbiddenCipher)
	}
}

// settleService refuses what a service would not use, lest anyone rely on it.
func (c *Config) settleService(m *mistakes) {
	if _, keepsBoxes := c.Ledger.(BoxLedger); !keepsBoxes {
		m.addf("VerifierKeys needs the issuer's Ledger, which must be a BoxLedger, such as redisledger")
	}
	for _, setting := range []struct {
		name string
		set  bool
	}{
		{"Secrets", c.Secrets.set.Len() > 0}, {"Store", c.Store != nil}, {"ServiceOrigins", len(c.ServiceOrigins) > 0},
		{"Accounts", c.Accounts}, {"Authorize", c.Authorize != nil}, {"AuthorizeRegistration", c.AuthorizeRegistration != nil},
		{"CheckPassword", c.CheckPassword != nil}, {"FreshLogin", c.FreshLogin}, {"ConfirmNeedsCode", c.ConfirmNeedsCode},
		{"SessionEndpoints", c.SessionEndpoints}, {"RecordRenewals", c.RecordRenewals}, {"RecordClients", c.RecordClients},
	} {
		if setting.set {
			m.addf("%s is for the server that issues tokens, and VerifierKeys for a service that only verifies them: set only one", setting.name)
		}
	}
}

func (c *Config) settleOrigins(name string, texts []string, m *mistakes) []string {
	const noWildcards = "wildcards do not work, because a token is signed for one exact origin: list each origin that clients call"
	var origins, wildcards []string
	for _, text := range texts {
		switch origin, err := wire.ParseOrigin(text, c.AllowInsecureHTTP); {
		case err != nil && strings.Contains(text, "*"):
			m.addf("%s: %w; %s", name, err, noWildcards)
		case err != nil:
			m.addf("%s: %w", name, err)
		case strings.Contains(origin, "*"):
			wildcards = append(wildcards, origin)
		case !slices.Contains(origins, origin):
			origins = append(origins, origin)
		}
	}
	for _, wildcard := range wildcards {
		if len(origins) == 0 {
			m.addf("%s has %q: %s", name, wildcard, noWildcards)
		} else { // the others work, so this must not stop a server from starting
			c.Logger.Warn("otjwt: an entry of Config."+name+" is ignored: "+noWildcards, "origin", wildcard)
		}
	}
	return origins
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
