package core

import (
	"context"
	"time"

	"github.com/otjwt/otjwt/core/internal/budget"
	"github.com/otjwt/otjwt/internal/setup"
	"github.com/otjwt/otjwt/internal/table"
)

const (
	sweepEvery   = time.Minute
	sweepTimeout = 30 * time.Second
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
		cache:          table.New[*knownToken](cfg.Limits.CachedTokens, nil),
		passwords:      newHasher(cfg.Limits),
		proxies:        proxies,
		bodyMemory:     budget.New(cfg.Limits.BodyMemory),
		strangerMemory: budget.New(strangerBodyBytes),
		stop:           stop,
		stopped:        make(chan struct{}),
	}
	a.tellAdapters()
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

// Close stops the Auth's goroutine and waits for it. It may be called twice.
func (a *Auth) Close() {
	a.stop()
	<-a.stopped
}

func (a *Auth) sweepUntilDone(ctx context.Context) {
	defer close(a.stopped)
	ticker := time.NewTicker(sweepEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			a.sweep(ctx)
		}
	}
}

func (a *Auth) sweep(ctx context.Context) {
	now := a.cfg.Now()
	a.cache.Sweep(now.UnixMilli(), nil)
	bounded, cancel := context.WithTimeout(ctx, sweepTimeout)
	defer cancel()
	for _, err := range []error{a.ledger.Sweep(bounded, now), a.store.Sweep(bounded, now)} {
		if err != nil && ctx.Err() == nil {
			a.cfg.Logger.ErrorContext(ctx, "otjwt: sweep failed", "cause", err)
		}
	}
}
