package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/otjwt/otjwt/core/internal/assertion"
	"github.com/otjwt/otjwt/core/internal/clientaddr"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/internal/sweep"
	"github.com/otjwt/otjwt/core/internal/watch"
	"github.com/otjwt/otjwt/internal/setup"
)

// Auth issues, verifies and renews tokens. It is safe for concurrent use.
type Auth struct {
	// Auth only joins the three parts: see docs/architecture.md.
	verifier *verifier
	sessions *sessions // nil with Config.VerifierKeys
	// accounts builds its part at first use. Without Config.Accounts, another server's
	// accounts in the store can still log in here, and be managed.
	accounts func() *accounts

	assertions *assertion.Signer // nil with Config.VerifierKeys
	endpoints  endpoints
	sweeper    *sweep.Sweeper
	watches    *watch.Group[TokenRef]

	adapterFacts //nolint:unused // setup.Of reads it
}

type adapterFacts = setup.Slot //nolint:unused // as above

// New checks cfg and reports all of its mistakes at once. The Auth runs two
// goroutines until Close, which sweep out what has expired and retry what has failed.
func New(cfg Config) (*Auth, error) {
	var m mistakes
	cfg.settle(&m)
	proxies, unknown := clientaddr.ParseProxies(cfg.TrustedProxies)
	for _, text := range unknown {
		m.addf(`TrustedProxies has %q: write an address, a range such as 10.0.0.0/8, or "unix"`, text)
	}
	var serviceKeys verifierKeys
	if cfg.VerifierKeys.given {
		serviceKeys = cfg.VerifierKeys.settle(cfg.Origins, &m)
	}
	if len(m) > 0 {
		return nil, errors.Join(m...)
	}
	if cfg.Ledger == nil {
		cfg.Ledger = defaultLedger(&cfg)
	}
	a, reporter, ledger := new(Auth), newReporter(&cfg), ledgerWithTimeout(cfg.Ledger, cfg.Limits.Timeout)
	if cfg.VerifierKeys.given {
		a.verifier = newVerifier(&cfg, serviceKeys, nil, ledger, proxies, reporter)
	} else {
		cfg.Secrets.set.Warn(cfg.Logger)
		if cfg.Store == nil {
			cfg.Store = NewMemoryStore(0)
		}
		s, err := newSessions(&cfg, ledger, proxies, reporter)
		if err != nil {
			return nil, fmt.Errorf("otjwt: Config.Secrets: %w", err)
		}
		a.verifier, a.sessions, a.accounts = s.verifier, s, sync.OnceValue(func() *accounts { return newAccounts(&cfg, s) })
		a.endpoints = a.newEndpoints(&cfg)
		if a.assertions, err = assertion.NewSigner(cmp.Or(cfg.Issuer, cfg.Origins[0]), cfg.Secrets.set.Listed()); err != nil {
			return nil, fmt.Errorf("otjwt: Config.Secrets: %w", err)
		}
	}
	a.tellAdapters(&cfg)
	a.watches = watch.NewGroup[TokenRef](watchPeriod)
	a.sweeper = sweep.Start(cfg.Limits.Timeout, func(ctx context.Context, err error) { reporter.logFailure(ctx, "otjwt: sweep failed", err) }, a.chores(&cfg)...)
	return a, nil
}

func (a *Auth) chores(cfg *Config) []sweep.Chore {
	var chores []sweep.Chore
	_, sole := cfg.Ledger.(soleLedger) // no other server ends its sessions, and it never fails to
	if s := a.sessions; s != nil && s.endedLister != nil && s.sealsBoxes() && !sole {
		chores = append(chores, sweep.Chore{Name: "finding ended sessions", Run: s.findEndings})
	}
	if a.sessions != nil {
		chores = append(chores,
			sweep.Chore{Name: "ending sessions", Run: a.sessions.retryEndings, Often: true},
			sweep.Chore{Name: "assertions", Run: func(context.Context) error { a.assertions.Sweep(cfg.Now()); return nil }},
			sweep.Chore{Name: "store", Run: func(ctx context.Context) error { return sweepStore(ctx, cfg.Store, cfg.Now()) }})
	}
	return append(chores,
		sweep.Chore{Name: "cache", Run: func(context.Context) error { a.verifier.cache.Sweep(cfg.Now().UnixMilli()); return nil }},
		sweep.Chore{Name: "ledger", Run: func(ctx context.Context) error { return cfg.Ledger.Sweep(ctx, cfg.Now()) }})
}

var errOnlyVerifies = errors.New("otjwt: this Auth has VerifierKeys, so it only verifies: make this call on the server that has Secrets")

// ask runs a method that needs more than the verifier.
func ask[T any](a *Auth, call func() (T, error)) (answer T, err error) {
	if a.sessions == nil {
		return answer, errOnlyVerifies
	}
	answer, err = call()
	return answer, public(err)
}

// do is ask for a method without a result.
func (a *Auth) do(call func() error) error {
	_, err := ask(a, func() (struct{}, error) { return struct{}{}, call() })
	return err
}

func (a *Auth) tellAdapters(cfg *Config) {
	facts := setup.Of(a)
	facts.Logger, facts.Methods = cfg.Logger, map[string][]string{}
	facts.ClientAddr = a.verifier.proxies.Client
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

// Close stops the Auth's goroutines and waits for them, but no longer than
// Limits.Timeout for a sweep that ignores its context. It may be called twice.
// Contexts from [Auth.SessionContext] end.
func (a *Auth) Close() {
	a.watches.Close(public(refusal.Unavailable(errors.New("the Auth has been closed"))))
	a.sweeper.Close()
}
