package clienttransport_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

const (
	modelTimeout = 10 * time.Second
	// flightTime is the longest wait for a session: SetPassword can add a second attempt.
	flightTime = 2*modelTimeout + time.Second
	// requestTime has a slow body and two hops of four tries.
	requestTime = time.Minute + 8*(flightTime+2*slowTime)
)

// Whatever is done to a Transport, in whatever order:
//
//   - a call is sent only until the next Logout, only with a session opened since
//     the last one, and only as the subject that it began under;
//   - a call that begins after a confirmation of its session has that login time;
//   - every call returns in time;
//   - afterwards the Transport still works, and no goroutine, body or session is left.
//
// The run is seeded; -rapid.seed and -rapid.checks explore further.
func TestNoCallCrossesLoginsHangsOrLeaks(t *testing.T) {
	rig.Slow(t)
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		rig.OK(t, errors.Join(flag.Set("rapid.seed", "20261220"), flag.Set("rapid.checks", "50")))
	}
	for _, level := range []struct {
		name   string
		faults []fault
	}{
		{"failing", failures},
		{"stubborn", slices.Concat(failures, stubbornness)},
		{"crashing", slices.Concat(failures, stubbornness, crashes)},
	} {
		t.Run(level.name, func(t *testing.T) {
			var served, cutOff, misbehaved, confirmed int
			rapid.Check(t, func(t *rapid.T) {
				rapid.SyncTest(t, func(t *rapid.T) {
					m := newModel(t)
					defer m.close()
					t.Repeat(m.actions(level.faults))
					m.checkAtRest(t)
					served, cutOff, misbehaved = served+m.servedCalls, cutOff+m.cutOffCalls, misbehaved+m.misbehaved
					confirmed += m.confirmedCalls
				})
			})
			t.Logf("%d requests were served, %d of them after a confirmation, %d calls cut off by a change of login, %d faults met", served, confirmed, cutOff, misbehaved)
			if min(served, confirmed, cutOff, misbehaved) < 10 {
				t.Fatal("the run has shown too little")
			}
		})
	}
}

type user struct {
	subject string
	store   KeyStore // nil with Config.Login
}

// call is one use of the Transport. Its requests have it in their context.
type call struct {
	name      string
	epoch     int
	loggedOut bool         // when it began
	subject   string       // empty until known
	confirmed confirmation // the latest when it began
	due       time.Time
	done      bool
}

type callKey struct{}

type confirmation struct {
	session string
	at      time.Time
}

// model drives one Transport and knows what it may do.
type model struct {
	world  *world
	client *Transport
	users  [2]user
	ctx    context.Context
	cancel context.CancelFunc

	openAnswers atomic.Int32

	mu         sync.Mutex
	user       int // whose credentials the application gives
	epoch      int // the number of Logouts
	loggedOut  bool
	openedIn   map[string]int // the epoch of each session
	confirmed  confirmation
	calls      []*call
	bodies     []*spyBody
	armed      map[site]armedFault
	keyOwners  map[context.Context]user
	mayLinger  bool // a fault may have kept a session from being ended
	violations []string

	servedCalls, cutOffCalls, confirmedCalls, misbehaved int
}

func newModel(t *rapid.T) *model {
	m := &model{openedIn: map[string]int{}, armed: map[site]armedFault{}, keyOwners: map[context.Context]user{}}
	m.ctx, m.cancel = context.WithCancel(context.Background())
	mode, withKeys, withGrant := rapid.SampledFrom(modes).Draw(t, "mode"), rapid.Bool().Draw(t, "device keys"), rapid.Bool().Draw(t, "Config.Grant")
	// Short lives keep the run quick: the server sweeps in each minute that passes.
	server := core.Config{Mode: mode, TokenTTL: 4 * time.Minute, DeviceKeyTTL: 3 * time.Minute, Limits: core.Limits{GuessWindow: time.Minute}}
	server.FreshLogin, server.SessionEndpoints = true, true
	server.OnEvent = func(_ context.Context, e core.Event) {
		if e.Kind == core.EventLogin {
			m.locked(func() { m.openedIn[e.SessionID] = m.epoch })
		}
	}
	m.world = newWorld(t, server)
	m.world.served = m.checkServed
	cfg := Config{Timeout: modelTimeout, Base: rig.RoundTripFunc(m.base), Now: m.now, Login: m.appLogin}
	for i, name := range []string{"alice", "bob"} {
		m.users[i].subject = name
		if withKeys {
			store := m.world.account(name)
			account, err := m.world.auth.AccountByUsername(m.ctx, name)
			m.world.ok(err)
			m.users[i] = user{account.Subject, store}
			cfg.Login, cfg.KeyStore, cfg.Password = nil, modelStore{m}, password
		}
	}
	if withGrant {
		cfg.Grant = m.world.grant(m.users[0].subject)
	}
	m.client = m.world.transport(cfg)
	return m
}

// close lets all that is under way finish, also after a failure.
func (m *model) close() {
	m.locked(func() { clear(m.armed) })
	m.cancel()
	time.Sleep(2 * deafTime)
	m.world.auth.Close()
}

func (m *model) locked(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}

// violate needs m.mu.
func (m *model) violate(format string, args ...any) {
	m.violations = append(m.violations, fmt.Sprintf(format, args...))
}

func (m *model) actions(faults []fault) map[string]func(*rapid.T) {
	arm := func(t *rapid.T) {
		f := rapid.SampledFrom(faults).Draw(t, "fault")
		at, late := rapid.SampledFrom(f.sites).Draw(t, "site"), rapid.Bool().Draw(t, "after its work")
		m.locked(func() { m.armed[at] = armedFault{f, late} })
	}
	changeUser := func() { m.locked(func() { m.user = 1 - m.user }) }
	endSessions := func() {
		for _, u := range m.users {
			m.world.ok(m.world.auth.EndSessions(m.ctx, u.subject))
		}
	}
	return map[string]func(*rapid.T){
		"":          m.check,
		"a request": m.request,
		"a few requests": func(t *rapid.T) {
			m.login(m.ctx)
			for range 3 {
				synctest.Wait()
				m.request(t)
			}
		},
		"a moment":                  func(*rapid.T) { time.Sleep(4 * time.Second) },
		"a fault":                   arm,
		"another fault":             arm,
		"call Login":                func(*rapid.T) { m.login(m.ctx) },
		"call Renew":                func(*rapid.T) { m.renew() },
		"call EndSession on itself": func(*rapid.T) { m.endOwnSession() },
		"a confirmation": func(t *rapid.T) {
			m.login(m.ctx)
			time.Sleep(time.Second)
			synctest.Wait()
			if rapid.Bool().Draw(t, "during a renewal") {
				m.locked(func() { m.armed[atEndpoint] = armedFault{failures[0], true} })
				m.renew()
				synctest.Wait()
			}
			m.confirm()
			time.Sleep(4 * time.Second)
			synctest.Wait()
			m.request(t)
		},
		"call Logout": func(*rapid.T) { m.logout() },
		"next user": func(*rapid.T) {
			m.logout()
			synctest.Wait()
			changeUser()
			m.login(m.ctx)
		},
		"next user without Logout": func(*rapid.T) { changeUser(); endSessions() },
		"server ends the sessions": func(*rapid.T) { endSessions() },
		"call SetPassword": func(t *rapid.T) {
			m.client.SetPassword(rapid.SampledFrom([]string{password, password, "mistyped"}).Draw(t, "password"))
		},
		"wait": func(t *rapid.T) {
			time.Sleep(rapid.SampledFrom([]time.Duration{time.Second, 6 * time.Second, time.Minute, 200 * time.Second, 6 * time.Minute}).Draw(t, "time"))
		},
	}
}

// begin runs use on a goroutine of its own, which must end within limit.
func (m *model) begin(ctx context.Context, name string, limit time.Duration, use func(context.Context) error) <-chan struct{} {
	c := &call{name: name, due: time.Now().Add(limit), subject: m.subjectInUse()}
	m.locked(func() {
		c.epoch, c.loggedOut, c.confirmed, m.calls = m.epoch, m.loggedOut, m.confirmed, append(m.calls, c)
	})
	done := make(chan struct{})
	go func() {
		var err error
		defer close(done)
		defer func() {
			recovered := recover()
			m.locked(func() {
				if c.done = true; time.Now().After(c.due) {
					m.violate("%s took %v too long", name, time.Since(c.due))
				}
				// A callback that runs on the caller's goroutine panics to the caller.
				if recovered != nil && recovered != panicValue {
					m.violate("%s panicked: %v", name, recovered)
				}
				if errors.Is(err, ErrLoginRequired) && !c.loggedOut {
					m.cutOffCalls++
				}
			})
		}()
		err = use(context.WithValue(ctx, callKey{}, c))
	}()
	return done
}

// subjectInUse is empty if there is no session yet.
func (m *model) subjectInUse() string {
	var claims struct{ Sub string }
	if grant, ok := m.client.Grant(); ok {
		payload, err := base64.RawURLEncoding.DecodeString(strings.Split(grant.Token, ".")[1])
		if err := errors.Join(err, json.Unmarshal(payload, &claims)); err != nil {
			panic(err)
		}
	}
	return claims.Sub
}

func (m *model) login(ctx context.Context) <-chan struct{} {
	m.locked(func() { m.loggedOut = false })
	return m.begin(ctx, "Login", flightTime, m.client.Login)
}

func (m *model) logout() <-chan struct{} { return m.logOutWith(m.client.Logout) }

func (m *model) endOwnSession() {
	if own := sessionOf(m.client); own != "" {
		m.logOutWith(func(ctx context.Context) error { return m.client.EndSession(ctx, own) })
	}
}

func (m *model) confirm() {
	c, subject := confirmation{sessionOf(m.client), time.Now().Truncate(time.Millisecond)}, m.subjectInUse()
	m.begin(m.ctx, "a confirmation", requestTime, func(ctx context.Context) (err error) {
		var grant Grant
		if m.users[0].store != nil {
			err = m.client.Confirm(ctx, password, "")
		} else if grant, err = m.world.auth.Confirm(ctx, subject, c.session, c.at); err == nil {
			err = m.client.UseConfirmation(ctx, grant)
		}
		if err == nil {
			m.locked(func() { m.confirmed = c })
		}
		return err
	})
}

func (m *model) logOutWith(logOut func(context.Context) error) <-chan struct{} {
	m.locked(func() { m.epoch, m.loggedOut = m.epoch+1, true })
	return m.begin(m.ctx, "Logout", modelTimeout+time.Second, logOut)
}

func (m *model) renew() <-chan struct{} { return m.begin(m.ctx, "Renew", 2*flightTime, m.client.Renew) }

func (m *model) request(t *rapid.T) {
	kind := rapid.SampledFrom([]string{"POST", "POST", "RPC stream", "redirect", "redirect", "Sign", "SignURL", "Keys", "Sessions", "EndSession", "EndOtherSessions"}).Draw(t, "kind")
	bodyTime := rapid.SampledFrom([]time.Duration{0, 2 * time.Second, 50 * time.Second}).Draw(t, "body time")
	patience := rapid.SampledFrom([]time.Duration{time.Hour, 4 * time.Second}).Draw(t, "deadline")
	m.begin(m.ctx, kind, min(patience+time.Second, requestTime), func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		return m.send(ctx, kind, bodyTime)
	})
}

func (m *model) send(ctx context.Context, kind string, bodyTime time.Duration) (err error) {
	req, body := newPost(ctx, "/x", func() {
		time.Sleep(bodyTime)
		_ = m.through(ctx, atBody, func() error { return nil })
	})
	var via http.RoundTripper = m.client
	switch kind {
	case "Keys":
		_, err = m.client.Keys(ctx)
		return err
	case "Sessions":
		_, err = m.client.Sessions(ctx)
		return err
	case "EndSession":
		return m.client.EndSession(ctx, "unknown")
	case "EndOtherSessions":
		return m.client.EndOtherSessions(ctx)
	case "RPC stream":
		req = asRPCStream(req, body)
		fallthrough
	case "POST":
		m.locked(func() { m.bodies = append(m.bodies, body) })
	case "redirect":
		req = newGet(homeURL + "/moved").WithContext(ctx)
		via = rig.RoundTripFunc(func(hop *http.Request) (*http.Response, error) {
			if hop.Response != nil { // as long as a body would take
				select {
				case <-time.After(bodyTime):
				case <-ctx.Done():
				}
			}
			return m.client.RoundTrip(hop)
		})
	case "Sign":
		via, err = rig.RoundTripFunc(m.base), m.client.Sign(req)
	case "SignURL":
		var url string
		url, err = m.client.SignURL(ctx, homeURL+"/x")
		via, req = rig.RoundTripFunc(m.base), newGet(url).WithContext(ctx)
	}
	if err == nil {
		_, err = do(via, req)
	}
	return err
}

// checkSent sees each request of a call as the Transport lets go of it.
func (m *model) checkSent(c *call) {
	m.locked(func() {
		if c.loggedOut || c.epoch != m.epoch {
			m.violate("%s was sent although Logout has been called", c.name)
		}
	})
}

func (m *model) checkServed(r *http.Request, id *core.Identity) {
	c := r.Context().Value(callKey{}).(*call)
	m.locked(func() {
		if m.servedCalls++; m.openedIn[id.SessionID] != c.epoch {
			m.violate("%s began after %d Logouts, but ran in a session opened after %d", c.name, c.epoch, m.openedIn[id.SessionID])
		}
		if c.subject != "" && c.subject != id.Subject {
			m.violate("%s began as one user and ran as the other", c.name)
		}
		c.subject = id.Subject
		if id.SessionID == c.confirmed.session {
			if m.confirmedCalls++; id.LoginTime().Before(c.confirmed.at) {
				m.violate("%s ran with the login time from before the confirmation", c.name)
			}
		}
	})
}

func (m *model) check(t *rapid.T) {
	synctest.Wait()
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, c := range m.calls {
		if !c.done && time.Now().After(c.due) {
			m.violate("%s hangs", c.name)
		}
	}
	if len(m.violations) > 0 {
		t.Fatal(m.violations[0])
	}
}

func (m *model) checkAtRest(t *rapid.T) {
	m.locked(func() { clear(m.armed) })
	time.Sleep(2 * deafTime)
	m.check(t)

	m.client.SetPassword(password)
	<-m.logout()
	<-m.login(m.ctx)
	var subject string
	var err error
	<-m.begin(m.ctx, "the last request", requestTime, func(ctx context.Context) error {
		subject, err = do(m.client, newGet(homeURL+"/x").WithContext(ctx))
		return err
	})
	if err != nil || subject != m.users[m.user].subject {
		t.Fatalf("the last request ran as %q, not as %q: %v", subject, m.users[m.user].subject, err)
	}
	<-m.logout()
	m.check(t)

	for _, body := range m.bodies {
		if n := body.closed.Load(); n != 1 {
			t.Fatalf("a request's body was closed %d times", n)
		}
	}
	if n := m.openAnswers.Load(); n != 0 {
		t.Fatalf("%d answers were not closed", n)
	}
	if n := m.world.sessions(m.users[0].subject) + m.world.sessions(m.users[1].subject); n > 0 && !m.mayLinger {
		t.Fatalf("%d sessions are left on the server", n)
	}
}
