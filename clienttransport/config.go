package clienttransport

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
)

// Config sets up a [Transport]. It needs BaseURL and a way to get a session:
//
//   - a service key: Key, or KeyStore;
//   - a device key: KeyStore and Password;
//   - the application's own login: Login;
//   - a session that is already open: Grant, alone or with one of the above.
type Config struct {
	// BaseURL is the server that has the endpoints, such as
	// "https://api.example.com". A path, if any, goes before EndpointPrefix.
	// Requests to any path on its origin are signed.
	BaseURL string

	// Key is a service key.
	Key Key
	// KeyStore holds the key. A device key changes from time to time, so it
	// needs a place to be saved: see [KeyFile] and [KeyInMemory].
	KeyStore KeyStore
	// Password is that of a device key's owner.
	Password string
	// Login gets a grant, with its key, from the application's own login. It is
	// called whenever there is no session, once for all waiting requests, so its
	// context is none of theirs and ends after Timeout. Requests that carry that
	// context go through the Transport unsigned; any other would wait for this
	// very login. If the grant is for another subject than the one before, the
	// requests that began before it fail with ErrLoginRequired.
	Login func(ctx context.Context) (Grant, error)
	// Grant comes from Issue or [Transport.Grant]. One without a key of its own
	// needs the Key or KeyStore that it was made for. That key logs in when the
	// session ends; a device key without Password gets ErrInvalidCredentials.
	Grant *Grant

	// Origins are further origins that accept the same login and are signed for.
	Origins []string
	// EndpointPrefix is the server's. Default "/auth".
	EndpointPrefix string
	// Base sends the requests. Default http.DefaultTransport.
	Base http.RoundTripper
	// CoveredBodyBytes is the largest body that a token covers. Default 1 MiB.
	CoveredBodyBytes int
	// Timeout bounds a login, renewal or logout with its retries, even if Login,
	// KeyStore or Base ignores its context. Default 30 s.
	Timeout time.Duration
	// WrapLoginRefusal replaces an error of RoundTrip that trying again will not
	// cure: ErrLoginRequired, ErrNoKey, or a login or renewal that got 401 or 403.
	// An RPC library can so be told that the caller is unauthenticated, where it
	// would take the server for unavailable. If it returns nil, the error stays.
	//
	// It also gets ErrLoginTooOld when a route refuses a Connect or gRPC call so,
	// and its error then replaces that response, which the library would not show.
	WrapLoginRefusal func(error) error
	// AllowInsecureHTTP permits http origins away from loopback.
	AllowInsecureHTTP bool
	// Now replaces the clock, for tests.
	Now func() time.Time
}

// Format prints BaseURL alone, whatever the verb: the rest holds secrets.
func (c Config) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "Config(%s)", c.BaseURL) }

// LogValue logs BaseURL alone.
func (c Config) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(c)) }

// New checks cfg and reports all of its mistakes at once. It sends nothing:
// the first request logs in.
func New(cfg Config) (*Transport, error) {
	var mistakes []error
	check := func(field string, err error) {
		if err != nil {
			mistakes = append(mistakes, fmt.Errorf("otjwt: Config.%s: %w", field, err))
		}
	}
	home, basePath, err := wire.ParseBaseURL(cfg.BaseURL, cfg.AllowInsecureHTTP)
	check("BaseURL", err)
	t := &Transport{
		base: cfg.Base, now: cfg.Now, keys: cfg.KeyStore, appLogin: cfg.Login,
		timeout: cfg.Timeout, coveredBytes: cfg.CoveredBodyBytes, wrapLoginRefusal: cfg.WrapLoginRefusal,
		origins: []*origin{{name: home}}, endpointPath: basePath + wire.DefaultPrefix,
	}
	for _, text := range cfg.Origins {
		name, err := wire.ParseOrigin(text, cfg.AllowInsecureHTTP)
		check("Origins", err)
		t.origins = append(t.origins, &origin{name: name, index: len(t.origins)})
	}
	if cfg.EndpointPrefix != "" {
		t.endpointPath = basePath + wire.CleanPrefix(cfg.EndpointPrefix)
	}
	check(cfg.checkCredentials())
	if cfg.Grant != nil {
		check("Grant", checkGrant(*cfg.Grant))
	}
	if cfg.Timeout < 0 || cfg.CoveredBodyBytes < 0 {
		check("Timeout or CoveredBodyBytes", errors.New("it is negative; leave it 0 for the default"))
	}
	if len(mistakes) > 0 {
		return nil, errors.Join(mistakes...)
	}
	if cfg.Key.ID() != "" {
		t.keys = KeyInMemory(cfg.Key)
	}
	t.password.Store(new(cfg.Password))
	t.enrolling = make(chan struct{}, 1)
	t.fillDefaults()
	if l := t.beginLogin(nil); cfg.Grant != nil {
		l.given, l.subject, l.sessionID = new(*cfg.Grant), subjectOf(*cfg.Grant), wire.SessionID(cfg.Grant.Token)
	}
	return t, nil
}

func (c *Config) checkCredentials() (field string, err error) {
	hasKey := c.Key.ID() != ""
	switch {
	case hasKey && c.KeyStore != nil:
		return "Key", errors.New("set Key or KeyStore, not both")
	case c.Password != "" && c.KeyStore == nil:
		return "Password", errors.New("a device key changes and must be saved: set KeyStore to KeyFile(path), or to KeyInMemory(key) if it may be lost")
	case c.Login != nil && (hasKey || c.KeyStore != nil):
		return "Login", errors.New("set Login or a key, not both")
	case hasKey || c.KeyStore != nil:
	case c.Grant != nil && c.Grant.Key == "":
		return "Grant", errors.New("it has no key of its own: set the Key or KeyStore that it was made for")
	case c.Grant == nil && c.Login == nil:
		return "Key", errors.New("there is no way to get a session: set Key, KeyStore, Login or Grant")
	}
	return "", nil
}

func (t *Transport) fillDefaults() {
	if t.base == nil {
		t.base = http.DefaultTransport
	}
	if t.now == nil {
		t.now = time.Now
	}
	if t.timeout == 0 {
		t.timeout = 30 * time.Second
	}
	if t.coveredBytes == 0 {
		t.coveredBytes = 1 << 20
	}
}
