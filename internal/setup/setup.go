// Package setup holds what an Auth and its adapters tell one another while an
// application is being wired. It lives in the Auth, but outside its public API.
package setup

import (
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
)

// IdentityKey is the context key of a *core.Identity. Fiber's adapter needs it
// for the context that fasthttp gives to net/http handlers.
type IdentityKey struct{}

// Facts belong to one Auth.
type Facts struct {
	Logger *slog.Logger
	// Methods lists, by path, the methods that each endpoint serves.
	Methods map[string][]string
	// ClientAddr applies Config.TrustedProxies.
	ClientAddr func(remoteAddr string, header interface{ Values(string) []string }) netip.Addr
	// InMemory names the settings whose state other processes cannot see.
	InMemory []string

	// These tell a net/http middleware what it cannot see through the handler that
	// it wraps. They only choose between answering a request and verifying it.
	Mounted        Routers     // have the endpoints
	Scoped         Routers     // are wrapped by a middleware that demands scopes
	ScopedEndpoint atomic.Bool // so is an endpoint itself
	OnEcho         Paths       // where Echo has the endpoints

	// ScopesInUse says that some middleware demands scopes. A middleware that a
	// framework hides may be that one.
	ScopesInUse atomic.Bool

	// Prefork keeps the complaint about forked servers to one record.
	Prefork sync.Once
	// ClosedRegistration does the same for the one about registration on Echo.
	ClosedRegistration sync.Once
}

// Slot is embedded in core.Auth under an unexported name.
type Slot struct{ own Facts }

func (s *Slot) facts() *Facts { return &s.own }

// Of returns the facts of a *core.Auth.
func Of(auth interface{ facts() *Facts }) *Facts { return auth.facts() }
