package clienttransport_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"runtime"
	"slices"
	"time"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
)

// The odd nanoseconds keep a fault from waking at the same instant as a timer.
const (
	slowTime   = 3*time.Second + 7
	deafTime   = 5*time.Minute + 11
	panicValue = "a fault of the application's"
)

// site is a place where the Transport runs code that is not its own.
type site string

const (
	atCredentials site = "Config.Login or KeyStore.Load"
	atSave        site = "KeyStore.Save"
	atEndpoint    site = "Base, for a login, renewal or logout"
	atRoute       site = "Base, for a request"
	atBody        site = "a body's Read"
	atClock       site = "Config.Now"
)

var (
	// Base sends a request on its caller's goroutine, where no Timeout applies.
	timedSites = []site{atCredentials, atEndpoint, atSave}
	slowSites  = []site{atCredentials, atEndpoint, atRoute, atSave}
	allSites   = []site{atCredentials, atEndpoint, atRoute, atSave, atBody, atClock}
)

type fault struct {
	name  string
	sites []site
	lossy bool // at a logout, it may leave the session open
	do    func(context.Context, *model) error
}

func (f fault) GoString() string { return f.name }

type armedFault struct {
	fault
	afterWork bool
}

// busy is a proxy's answer with this status.
type busy int

func (busy) Error() string { return "busy" }

var failures = []fault{
	{"is slow", slowSites, false, func(ctx context.Context, _ *model) error {
		select {
		case <-time.After(slowTime):
		case <-ctx.Done():
		}
		return nil
	}},
	{"waits for its context", timedSites, true, func(ctx context.Context, _ *model) error { <-ctx.Done(); return ctx.Err() }},
	{"fails", slowSites, true, func(context.Context, *model) error { return errors.New("it broke") }},
	{"answers 500", []site{atEndpoint, atRoute}, true, func(context.Context, *model) error { return busy(500) }},
	{"answers 429", []site{atEndpoint, atRoute}, true, func(context.Context, *model) error { return busy(429) }},
}

var stubbornness = []fault{
	{"ignores its context", timedSites, false, func(context.Context, *model) error { time.Sleep(deafTime); return nil }},
	callsBack("Logout", func(_ context.Context, m *model) { <-m.logout() }),
	callsBack("Login", func(_ context.Context, m *model) { <-m.login(m.ctx) }),
	callsBack("Login with its context", func(ctx context.Context, m *model) { <-m.login(ctx) }),
	callsBack("Renew", func(_ context.Context, m *model) { <-m.renew() }),
	callsBack("SetPassword", func(_ context.Context, m *model) { m.client.SetPassword(password) }),
	callsBack("RoundTrip", func(_ context.Context, m *model) {
		<-m.begin(m.ctx, "a callback's request", requestTime, func(ctx context.Context) error { return m.send(ctx, "POST", 0) })
	}),
}

var crashes = []fault{
	{"panics", allSites, true, func(context.Context, *model) error { panic(panicValue) }},
	{"calls Goexit", allSites, true, func(context.Context, *model) error { runtime.Goexit(); return nil }},
}

func callsBack(name string, use func(context.Context, *model)) fault {
	return fault{"calls " + name, timedSites, true, func(ctx context.Context, m *model) error {
		// While all else is at rest, so that the model knows the order of events.
		var turn time.Duration
		m.locked(func() { turn = time.Duration(len(m.calls)+m.misbehaved) * time.Microsecond })
		time.Sleep(turn + 13)
		use(ctx, m)
		return nil
	}}
}

// through does a site's work, before or after the fault that is armed there.
func (m *model) through(ctx context.Context, at site, work func() error) error {
	var f armedFault
	m.locked(func() {
		if f = m.armed[at]; f.do != nil {
			delete(m.armed, at)
			m.misbehaved++
			m.mayLinger = m.mayLinger || f.lossy && at != atRoute && at != atBody
		}
	})
	switch {
	case f.do == nil:
		return work()
	case f.afterWork || at == atSave: // a store that wrote late could undo a later Save
		return errors.Join(work(), f.do(ctx, m))
	}
	if err := f.do(ctx, m); err != nil {
		return err
	}
	return work()
}

func (m *model) currentUser() (u user) {
	m.locked(func() { u = m.users[m.user] })
	return u
}

func (m *model) appLogin(ctx context.Context) (grant Grant, err error) {
	login := core.Login{Subject: m.currentUser().subject}
	err = m.through(ctx, atCredentials, func() (err error) {
		grant, err = m.world.auth.Issue(context.WithoutCancel(ctx), login)
		return err
	})
	return grant, err
}

func (m *model) now() time.Time {
	_ = m.through(m.ctx, atClock, func() error { return nil })
	return time.Now()
}

// modelStore has the current user's key.
type modelStore struct{ *model }

func (s modelStore) Load(ctx context.Context) (key Key, err error) {
	u := s.currentUser()
	s.locked(func() { s.keyOwners[ctx] = u })
	err = s.through(ctx, atCredentials, func() (err error) {
		key, err = u.store.Load(ctx)
		return err
	})
	return key, err
}

func (s modelStore) Save(ctx context.Context, key Key) error {
	var u user
	s.locked(func() { u = s.keyOwners[ctx] })
	return s.through(ctx, atSave, func() error { return u.store.Save(ctx, key) })
}

type countedAnswer struct {
	io.Reader
	m *model
}

func (a countedAnswer) Close() error {
	a.m.openAnswers.Add(-1)
	return nil
}

func (m *model) base(req *http.Request) (resp *http.Response, err error) {
	if req.Body != nil {
		defer func() { _ = req.Body.Close() }() // after a fault too, as a RoundTripper must
	}
	at := atEndpoint
	if path := req.URL.Path; !slices.Contains([]string{"/auth/login", "/auth/renew", "/auth/logout"}, path) {
		at = atRoute
		m.checkSent(req.Context().Value(callKey{}).(*call))
	}
	err = m.through(req.Context(), at, func() (err error) {
		resp, err = m.world.RoundTrip(req) //nolint:bodyclose // it is handed on, or holds nothing
		return err
	})
	if status, ok := errors.AsType[busy](err); ok {
		resp, err = &http.Response{StatusCode: int(status), Header: http.Header{"Retry-After": {"49"}}, Body: http.NoBody}, nil
	}
	if err != nil {
		return nil, err
	}
	m.openAnswers.Add(1)
	resp.Body = countedAnswer{resp.Body, m}
	return resp, nil
}
