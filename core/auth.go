package core

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/otjwt/otjwt/core/internal/clientaddr"
	"github.com/otjwt/otjwt/core/internal/keyring"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/internal/sweep"
	"github.com/otjwt/otjwt/internal/setup"
)

// Auth issues, verifies and renews tokens. It is safe for concurrent use.
type Auth struct {
	// Auth only joins the three parts: see docs/architecture.md.
	verifier *verifier
	sessions *sessions
	// accounts builds its part at first use. Without Config.Accounts, another server's
	// accounts in the store can still log in here, and be managed.
	accounts func() *accounts

	endpoints endpoints
	sweeper   *sweep.Sweeper

	adapterFacts //nolint:unused // setup.Of reads it
}

type adapterFacts = setup.Slot //nolint:unused // as above

// New checks cfg and reports all of its mistakes at once. The Auth runs one
// goroutine, which sweeps out what has expired, until Close.
func New(cfg Config) (*Auth, error) {
	var m mistakes
	cfg.settle(&m)
	proxies, unknown := clientaddr.ParseProxies(cfg.TrustedProxies)
	for _, text := range unknown {
		m.addf(`TrustedProxies has %q: write an address, a range such as 10.0.0.0/8, or "unix"`, text)
	}
	if len(m) > 0 {
		return nil, errors.Join(m...)
	}
	ring, err := keyring.New(cfg.Secrets.set.Texts())
	if err != nil {
		return nil, fmt.Errorf("otjwt: Config.Secrets: %w", err)
	}
	cfg.Secrets.set.Warn(cfg.Logger)
	if cfg.Store == nil {
		cfg.Store = NewMemoryStore(0)
	}
	if cfg.Ledger == nil {
		cfg.Ledger = NewMemoryLedger(0)
	}
	reporter := newReporter(&cfg)
	s := newSessions(&cfg, ring, proxies, reporter)
	a := &Auth{verifier: s.verifier, sessions: s, accounts: sync.OnceValue(func() *accounts { return newAccounts(&cfg, s) })}
	a.endpoints = a.newEndpoints(cfg.EndpointPrefix, cfg.Accounts)
	a.tellAdapters(&cfg)
	a.sweeper = sweep.Start(cfg.Limits.Timeout, func(ctx context.Context, err error) { reporter.logFailure(ctx, "otjwt: sweep failed", err) },
		sweep.Chore{Name: "cache", Run: func(context.Context) error { a.verifier.cache.Sweep(s.now().UnixMilli()); return nil }},
		sweep.Chore{Name: "ending sessions", Run: s.retryEndings},
		sweep.Chore{Name: "ledger", Run: func(ctx context.Context) error { return s.ledger.Sweep(ctx, s.now()) }},
		sweep.Chore{Name: "store", Run: func(ctx context.Context) error { return s.store.Sweep(ctx, s.now()) }},
	)
	return a, nil
}

func (a *Auth) tellAdapters(cfg *Config) {
	facts := setup.Of(a)
	facts.Logger, facts.Methods = cfg.Logger, map[string][]string{}
	for path, methods := range a.endpoints.served {
		facts.Methods[path] = methods.allowed()
	}
	if _, local := cfg.Store.(inProcess); local {
		facts.InMemory = append(facts.InMemory, "Config.Store")
	}
	if _, local := cfg.Ledger.(inProcess); local {
		facts.InMemory = append(facts.InMemory, "Config.Ledger")
	}
}

// Verify checks a request's token and spends it. Its error is always an
// [*Error]. Identity and error are both nil for a request that policy.Optional
// lets through.
//
// If req.Verified or ctx carries the identity that this Auth gave to this same
// request, the token is not spent again and only policy is checked.
func (a *Auth) Verify(ctx context.Context, req *Request, policy Policy) (*Identity, error) {
	in := a.verifier.arrive(req)
	id, err := a.verifier.verifyRoute(ctx, &in, &policy)
	req.Body, req.Buffered = in.Body, in.Buffered
	if err != nil {
		return nil, a.verifier.refuse(ctx, &in, a.endpoints.explain(refusal.Of(err), in.target.Path))
	}
	return id, nil
}

// Origins returns Config.Origins in canonical form.
func (a *Auth) Origins() []string { return slices.Clone(a.verifier.origins) }

// Close stops the Auth's goroutine and waits for it, but no longer than
// Limits.Timeout for a sweep that ignores its context. It may be called twice.
func (a *Auth) Close() { a.sweeper.Close() }
