package login

import (
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core"
)

// sessionLife is short because renewal does not ask the provider: a user who is
// disabled there stays logged in here until the session ends.
const sessionLife = 8 * time.Hour

// Config is what the four logins share.
type Config struct {
	// Auth issues the sessions. Its Authorize hook decides who may have one;
	// without it, everyone whom the provider knows does.
	Auth *core.Auth
	// Ledger remembers used credentials. Pass the one that Auth has, which all
	// servers share and which Auth sweeps.
	Ledger core.Ledger
	// Logger gets the reason for each refusal. Default slog.Default().
	Logger *slog.Logger
	// Transport reaches the providers. Default http.DefaultTransport.
	Transport http.RoundTripper
	// Now and After replace the clock, for tests.
	Now   func() time.Time
	After func(time.Duration) <-chan time.Time
}

// Server makes the handlers of each login.
type Server struct {
	cfg      Config
	outbound *http.Client
}

// New fills in cfg's defaults.
func New(cfg Config) (*Server, error) {
	if cfg.Auth == nil || cfg.Ledger == nil {
		return nil, errors.New("login: Config needs Auth and Ledger")
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.Default()
	}
	if cfg.Transport == nil {
		cfg.Transport = http.DefaultTransport
	}
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	if cfg.After == nil {
		cfg.After = time.After
	}
	return &Server{cfg: cfg, outbound: outboundClient(cfg.Transport)}, nil
}

var escapeIssuer = strings.NewReplacer("%", "%25", "#", "%23")

// qualify makes a subject of an id, which is unique only within its issuer.
// Never use an email address instead: providers reassign those, and some let
// users choose them.
func qualify(kind, issuer, id string) (string, error) {
	if strings.TrimSpace(id) == "" {
		return "", refuse(errors.New("the credential names no subject"))
	}
	return subjectPrefix(kind, issuer) + id, nil
}

func subjectPrefix(kind, issuer string) string {
	return kind + ":" + escapeIssuer.Replace(issuer) + "#"
}
