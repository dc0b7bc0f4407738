package core

import (
	"context"

	"github.com/otjwt/otjwt/core/internal/budget"
	"github.com/otjwt/otjwt/core/internal/share"
	"github.com/otjwt/otjwt/internal/setup"
	"github.com/otjwt/otjwt/internal/table"
)

// Auth issues, verifies and renews tokens. It is safe for concurrent use.
type Auth struct {
	cfg        Config
	ring       keyring
	store      Store
	ledger     Ledger
	cache      *table.Table[*knownToken]
	passwords  *hasher
	proxies    proxies
	bodyMemory *budget.Budget
	// strangerMemory is for the bodies of unsigned calls, which must not
	// starve those of signed ones.
	strangerMemory *budget.Budget

	cacheBudget *share.Budget
	hooks       hookGates
	unfinished  subjectSet // subjects with a session that is half ended
	chores      []chore

	stop    context.CancelFunc
	stopped chan struct{}

	adapterFacts //nolint:unused // setup.Of reads it
}

type adapterFacts = setup.Slot //nolint:unused // as above

// New checks cfg and reports all of its mistakes at once. The Auth runs one
// goroutine, which sweeps out what has expired, until Close.
func New(cfg Config) (*Auth, error) {
	var m mistakes
	cfg.settle(&m)
	ring, proxies := newKeyring(cfg.Secrets, &m), parseProxies(cfg.TrustedProxies, &m)
	if err := m.err(); err != nil {
		return nil, err
	}
	cfg.Secrets.warn(cfg.Logger)
	if cfg.Store == nil {
		cfg.Store = NewMemoryStore(0)
	}
	if cfg.Ledger == nil {
		cfg.Ledger = NewMemoryLedger(0)
	}
	ctx, stop := context.WithCancel(context.Background())
	a := &Auth{
		cfg:            cfg,
		ring:           ring,
		store:          storeWithTimeout(cfg.Store, cfg.Limits.Timeout),
		ledger:         ledgerWithTimeout(cfg.Ledger, cfg.Limits.Timeout),
		passwords:      newHasher(cfg.Limits),
		proxies:        proxies,
		bodyMemory:     budget.New(cfg.Limits.BodyMemory),
		strangerMemory: budget.New(strangerBodyBytes),
		stop:           stop,
		stopped:        make(chan struct{}),
	}
	a.tellAdapters()
	a.cache, a.cacheBudget = newCache(cfg.Limits.CachedTokens)
	a.hooks, a.chores = newHookGates(cfg.Limits.Timeout), a.newChores()
	go a.sweepUntilDone(ctx)
	return a, nil
}

func (a *Auth) tellAdapters() {
	facts := setup.Of(a)
	facts.Logger, facts.Methods = a.cfg.Logger, map[string][]string{}
	for _, path := range a.Endpoints() {
		e, _ := a.endpointAt(path)
		facts.Methods[path] = e.allowed()
	}
	if _, local := a.cfg.Store.(*memoryStore); local {
		facts.InMemory = append(facts.InMemory, "Config.Store")
	}
	if _, local := a.cfg.Ledger.(*memoryLedger); local {
		facts.InMemory = append(facts.InMemory, "Config.Ledger")
	}
}

// Origins returns Config.Origins in canonical form.
func (a *Auth) Origins() []string { return append([]string(nil), a.cfg.Origins...) }

// Close stops the Auth's goroutine and waits for it, but no longer than
// Limits.Timeout for a sweep that ignores its context. It may be called twice.
func (a *Auth) Close() {
	a.stop()
	<-a.stopped
}
