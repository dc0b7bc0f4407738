package login

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"golang.org/x/oauth2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

// TerminalScope lets a service key start CIBA logins. Without such a gate,
// anyone could make users' phones ring until one of them approves.
const TerminalScope = "login:ciba"

const (
	maxHintBytes = 254
	// maxWaiting is per process; the rates below are for all servers together.
	maxWaiting = 256

	promptWindow       = 5 * time.Minute
	promptsPerTerminal = 30
	promptsPerUser     = 5

	// heartbeat is well within the minute for which proxies commonly let a response be idle.
	heartbeat = 15 * time.Second
)

// ciba logs a user in on a terminal that has no browser: the user approves on
// another device while this server polls the provider.
//
// One response carries the whole login, as lines of JSON. So the provider's
// auth_req_id never leaves this server, and no table of logins is needed.
type ciba struct {
	server   *Server
	provider *openID
	waiting  chan struct{}
}

// cibaLine has one member set. Grant or Error ends the response.
type cibaLine struct {
	BindingMessage string     `json:"binding_message,omitempty"`
	Grant          core.Grant `json:"grant,omitzero"`
	Error          string     `json:"error,omitempty"`
}

// CIBA discovers the provider. The handler takes a form with a login_hint,
// signed by a session that has TerminalScope.
func (s *Server) CIBA(ctx context.Context, p Provider) (http.Handler, error) {
	provider, err := s.discover(ctx, p)
	if err != nil {
		return nil, err
	}
	if provider.metadata.BackchannelURL == "" {
		return nil, fmt.Errorf("login: %s does not offer CIBA", p.Issuer)
	}
	c := &ciba{server: s, provider: provider, waiting: make(chan struct{}, maxWaiting)}
	return nethttp.RequireScopes(s.cfg.Auth, TerminalScope)(c), nil
}

func (c *ciba) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	hint, err := c.admit(w, r)
	if err != nil {
		c.server.fail(w, r, err)
		return
	}
	select {
	case c.waiting <- struct{}{}:
		defer func() { <-c.waiting }()
	default:
		c.server.fail(w, r, tooMany(errors.New("too many logins are waiting")))
		return
	}

	setHeaders(w, "application/x-ndjson")
	w.Header().Set("X-Accel-Buffering", "no") // or nginx holds the lines back
	send := func(line cibaLine) error {
		response := http.NewResponseController(w)
		// Each line gets its own time, as the login outlasts a server's WriteTimeout.
		// A middleware's wrapper may hide that setting.
		if err := response.SetWriteDeadline(time.Now().Add(outboundTimeout)); err != nil && !errors.Is(err, http.ErrNotSupported) {
			return err
		}
		defer func() { _ = response.SetWriteDeadline(time.Time{}) }()
		return errors.Join(json.NewEncoder(w).Encode(line), response.Flush())
	}
	grant, err := c.logIn(r.Context(), hint, send)
	last := cibaLine{Grant: grant}
	if err != nil {
		_, last.Error = c.server.report(r, err)
	}
	_ = send(last)
}

// admit returns the login hint, unless terminal or user has had too many prompts.
func (c *ciba) admit(w http.ResponseWriter, r *http.Request) (string, error) {
	// A provider might hand the scope to any user who asks for it.
	if nethttp.Identity(r).KeyKind != core.KeyService {
		return "", refuse(errors.New("the caller is not a terminal: it has no service key"))
	}
	if err := parseForm(w, r, 4*maxHintBytes); err != nil {
		return "", err
	}
	hint := strings.TrimSpace(r.PostForm.Get("login_hint"))
	if hint == "" || len(hint) > maxHintBytes {
		return "", malformed(errors.New("login_hint is missing or too long"))
	}
	if err := c.count(r.Context(), "terminal", nethttp.Identity(r).Subject, promptsPerTerminal); err != nil {
		return "", err
	}
	return hint, c.count(r.Context(), "user", strings.ToLower(hint), promptsPerUser)
}

func (c *ciba) count(ctx context.Context, kind, name string, limit int) error {
	ctx, cancel := context.WithTimeout(ctx, ledgerTimeout)
	defer cancel()
	n, _, err := c.server.cfg.Ledger.Count(ctx, c.server.cfg.Now(), opaqueName(kind+" "+name), 1, promptWindow)
	if err != nil {
		return fmt.Errorf("counting prompts: %w", err)
	}
	if n > limit {
		return tooMany(fmt.Errorf("too many prompts for this %s", kind))
	}
	return nil
}

func (c *ciba) logIn(ctx context.Context, hint string, send func(cibaLine) error) (core.Grant, error) {
	// Both devices show this code, so the user can tell this login from a
	// stranger's. The terminal does not choose it, or it could copy another's.
	code := rand.Text()[:6]
	request, err := c.ask(ctx, hint, code)
	if err != nil {
		return core.Grant{}, err
	}
	var tokens *oauth2.Token
	err = withHeartbeat(ctx, func() error { return send(cibaLine{BindingMessage: code}) }, func(ctx context.Context) (err error) {
		tokens, err = c.poll(ctx, request)
		return err
	})
	if err != nil {
		return core.Grant{}, err
	}
	id, subject, err := c.provider.verify(ctx, tokens)
	if err != nil {
		return core.Grant{}, err
	}
	var claims struct {
		RequestID string `json:"urn:openid:params:jwt:claim:auth_req_id"` // optional in poll mode
	}
	if err := id.Claims(&claims); err != nil || claims.RequestID != "" && !equal(claims.RequestID, request.ID) {
		return core.Grant{}, refuse(errors.New("the ID token answers another request"))
	}
	return c.server.cfg.Auth.Issue(ctx, core.Login{Subject: subject, Time: c.server.authTime(id), Expires: c.server.cfg.Now().Add(sessionLife)})
}

// withHeartbeat calls beat before work and regularly during it, since long polls
// and pauses would leave the response idle. A beat that fails ends work.
func withHeartbeat(ctx context.Context, beat func() error, work func(context.Context) error) error {
	if err := beat(); err != nil {
		return err
	}
	var beating sync.WaitGroup
	defer beating.Wait()
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	beating.Go(func() {
		for {
			select {
			case <-ctx.Done():
				return
			case <-time.After(heartbeat):
			}
			if err := beat(); err != nil {
				stop(err)
			}
		}
	})
	err := work(ctx)
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}
