package wiring

import (
	"context"
	"net/http"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/nethttp"
)

// Heir builds an application whose requests all get the context parent. It has the
// endpoints and GET /me behind a middleware with that policy.
type Heir func(s *Site, parent context.Context, policy core.Policy) Server

// InheritsNothing gives requests without a token the context of an admin's request,
// as a batch or a tunnel does.
func InheritsNothing(t *testing.T, heirs map[string]Heir) {
	cfg := core.Config{AuthorizeRegistration: func(ctx context.Context, _ core.Account) error {
		if !core.IdentityFrom(ctx).HasScope("admin") {
			return core.ErrDenied
		}
		return nil
	}}
	for name, heir := range heirs {
		t.Run(name, func(t *testing.T) {
			parents := make(chan context.Context, 1)
			s := NewSite(t, cfg, func(s *Site) Server {
				return ServeHTTP(nethttp.Middleware(s.Auth)(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { parents <- r.Context() })))
			})
			s.Expect(s.Signed("GET", "/me", ""), 200)
			parent := <-parents

			s.Serve = heir(s, parent, core.Policy{Optional: true})
			rig.Equal(t, s.Expect(s.Send("GET", "/me", "", ""), 200).Body, "")
			s.ExpectCaller(s.Signed("GET", "/me", ""))
			s.Expect(s.Send("POST", "/auth/register", Registration, ""), 403)

			s.Serve = heir(s, parent, core.Policy{})
			s.Expect(s.Send("GET", "/me", "", ""), 401)
			s.Expect(s.Send("POST", "/auth/register", Registration, ""), 403)
			s.Expect(s.Signed("POST", "/auth/register", Registration), 201)

			// The application's own word for who is calling stands.
			s.Serve = heir(s, core.WithIdentity(parent, &core.Identity{Subject: "by bearer token"}), core.Policy{Optional: true})
			rig.Contains(t, s.Expect(s.Send("GET", "/me", "", ""), 200).Body, "by bearer token")
		})
	}
}
