package browser_test

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/nethttp"
)

func TestNodeSessions(t *testing.T) {
	runNode(t, "node-sessions", "OTJWT_FIXTURES="+startFixtures(t))
}

func TestNodeConfirm(t *testing.T) {
	runNode(t, "node-confirm", "OTJWT_FIXTURES="+startFixtures(t))
}

func TestChromiumConfirm(t *testing.T) {
	runNode(t, "chromium-confirm", requireChromium(t), "OTJWT_FIXTURES="+startFixtures(t))
}

// sessionOptions are the fixture's opt-in features.
type sessionOptions struct {
	// Sessions turns on the list of sessions, fresh logins and a check of new passwords.
	Sessions  bool
	NeedsCode bool
	// OwnSessions puts a route of the application's at /auth/sessions.
	OwnSessions bool
}

func (o sessionOptions) apply(cfg core.Config) core.Config {
	if !o.Sessions {
		return cfg
	}
	cfg.SessionEndpoints, cfg.RecordClients, cfg.FreshLogin, cfg.ConfirmNeedsCode = true, true, true, o.NeedsCode
	cfg.CheckPassword = func(_ context.Context, username, password string) error {
		if strings.Contains(password, username) {
			return core.RefusePassword("Leave your name out of it.")
		}
		return nil
	}
	return cfg
}

// addSessionRoutes adds what an application would build on fresh logins and rights.
func (f *fixture) addSessionRoutes(mux *http.ServeMux, options sessionOptions) {
	handle := func(pattern string, policy core.Policy, answer func(context.Context, *core.Identity) (core.Grant, error)) {
		mux.Handle(pattern, nethttp.MiddlewareWith(f.auth, nethttp.Options{Policy: policy})(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if grant, err := answer(r.Context(), nethttp.Identity(r)); err != nil {
				http.Error(w, err.Error(), http.StatusInternalServerError)
			} else {
				reply(w, grant)
			}
		})))
	}
	nothing := func(context.Context, *core.Identity) (core.Grant, error) { return core.Grant{}, nil }
	if options.OwnSessions {
		handle("/auth/sessions", core.Policy{}, nothing)
	}
	handle("/api/sensitive", core.Policy{MaxLoginAge: 10 * time.Minute}, nothing)
	handle("/api/admin", core.Policy{Scopes: []string{"admin"}}, nothing)
	handle("/api/confirm", core.Policy{}, func(ctx context.Context, id *core.Identity) (core.Grant, error) {
		return f.auth.Confirm(ctx, id.Subject, id.SessionID, f.now())
	})
	handle("/api/promote", core.Policy{}, func(ctx context.Context, id *core.Identity) (core.Grant, error) {
		return core.Grant{}, f.auth.SetRights(ctx, id.Subject, id.SessionID, core.Rights{Scopes: []string{"admin"}})
	})
	handle("/api/expire", core.Policy{}, func(ctx context.Context, id *core.Identity) (core.Grant, error) {
		return core.Grant{}, f.auth.ExpireTokens(ctx, id.Subject)
	})
}
