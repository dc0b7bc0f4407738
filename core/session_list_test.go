package core_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func (w *world) list(s rig.Signer) []core.SessionInfo {
	w.Helper()
	r := w.serve("GET", "/auth/sessions", "", s.Sign("GET", "/auth/sessions", ""))
	rig.Equal(w, r.Status, 200)
	var list wire.SessionList
	rig.OK(w, json.Unmarshal(r.Body, &list))
	return list.Sessions
}

func (w *world) end(s rig.Signer, id string) reply {
	return w.postSigned(s, "/sessions/end", wire.EndSessionRequest{SessionID: id})
}

func (w *world) sessions(subject string) []core.SessionInfo {
	w.Helper()
	list, err := w.Sessions(w.Context(), subject)
	rig.OK(w, err)
	return list
}

func (w *world) renewAs(s rig.Signer, addr, agent string) {
	w.Helper()
	req := w.request("POST", "/auth/renew", "", s.Sign("POST", "/auth/renew", ""))
	req.RemoteAddr = addr
	req.Header.(http.Header).Set("User-Agent", agent)
	rig.Equal(w, w.Serve(w.Context(), "/auth/renew", req).Status, 200)
}

// countingStore counts the updates that reach a store.
type countingStore struct {
	core.Store
	updates atomic.Int64
	failFor atomic.Pointer[string]
}

func (s *countingStore) Update(ctx context.Context, subject string, decide func(core.Records) (core.Change, error)) error {
	s.updates.Add(1)
	if failing := s.failFor.Load(); failing != nil && *failing == subject {
		return io.ErrClosedPipe
	}
	return s.Store.Update(ctx, subject, decide)
}

func TestNewEndpointsClaimsAndWritesAreOptIn(t *testing.T) {
	store := &countingStore{Store: core.NewMemoryStore(0)}
	w := newWorld(t, core.Config{Store: store})
	rig.Lacks(t, w.Endpoints(), "/auth/sessions", "/auth/confirm")
	s := w.issue(core.Login{Subject: "u1", RemoteAddr: w.addr, Header: http.Header{"User-Agent": {"curl"}}})
	before := store.updates.Load()
	rig.Equal(t, w.renew(&s), passed)
	rig.Equal(t, store.updates.Load(), before)
	claims, err := core.Claims[map[string]any](w.identity(s))
	rig.OK(t, err)
	rig.Lacks(t, claims, "otjwt_login")
	rig.Lacks(t, w.records("u1").Sessions, "curl", "192.0.2.1")
}

func TestSessionList(t *testing.T) {
	store := &countingStore{Store: core.NewMemoryStore(0)}
	w := newWorld(t, core.Config{Store: store, SessionEndpoints: true})
	owner, began := w.register("demo"), w.clock.Now().UTC()
	device := w.session(owner.Key, password)
	w.clock.Advance(time.Second)
	issued := w.issue(core.Login{Subject: owner.Subject, Label: "<b>kiosk</b>", Expires: began.Add(time.Hour)})
	w.signer()
	w.clock.Advance(time.Minute)
	w.renewAs(issued, w.addr, "curl")

	before, id := store.updates.Load(), w.identity(issued)
	want := []core.SessionInfo{
		{ID: w.identity(device).SessionID, Current: true, Label: "first", KeyID: owner.Key.ID(), KeyKind: core.KeyDevice, Created: began, Expires: began.Add(30 * day)},
		{ID: id.SessionID, Label: "<b>kiosk</b>", KeyID: id.KeyID, KeyKind: core.KeySession, Created: began.Add(time.Second), Renewed: began.Add(61 * time.Second), Expires: began.Add(time.Hour)},
	}
	rig.Equal(t, w.list(device), want)
	rig.Equal(t, store.updates.Load(), before) // no request has written
	want[0].Current = false
	rig.Equal(t, w.sessions(owner.Subject), want)

	w.clock.Advance(time.Hour)
	rig.Equal(t, w.sessions(owner.Subject), want[:1])
	w.ledger.broken.Store(new("Drop"))
	rig.Is(t, w.EndSessions(t.Context(), owner.Subject), core.ErrUnfinished)
	rig.Equal(t, w.sessions(owner.Subject), []core.SessionInfo{})

	_, err := w.Issue(t.Context(), core.Login{Subject: "u1", Label: "two\nlines"})
	rig.Contains(t, err, "label must be")
}

func TestAddressAndUserAgentAreBoundedTextAndPersonalData(t *testing.T) {
	w := newWorld(t, core.Config{RecordClients: true, TrustedProxies: []string{"10.0.0.1"}})
	client := func(subject string) [2]string { s := w.sessions(subject)[0]; return [2]string{s.Address, s.UserAgent} }
	owner := w.register("demo")
	w.session(owner.Key, password)
	rig.Equal(t, client(owner.Subject), [2]string{"192.0.2.1", ""})

	s := w.issue(core.Login{Subject: "u1", RemoteAddr: "10.0.0.1:5", Header: http.Header{"X-Forwarded-For": {"198.51.100.7"}, "User-Agent": {"<script>'--"}}})
	rig.Equal(t, client("u1"), [2]string{"198.51.100.7", "<script>'--"})
	w.renewAs(s, "[2001:db8::1]:5", "a\x00\x1b\xff\u202e"+strings.Repeat("é", 4000))
	rig.Equal(t, client("u1"), [2]string{"2001:db8::1", "a\ufffd\ufffd\ufffd\ufffd" + strings.Repeat("é", 121)})

	export, err := w.Export(t.Context(), "u1")
	rig.OK(t, err)
	rig.Contains(t, toJSON(export), `"address":"2001:db8::1"`, `"user_agent":"a`, `"renewed":"2027-`)

	without, cfg := w.peer(), w.cfg
	cfg.RecordClients, cfg.RecordRenewals = false, true
	without.open(cfg)
	without.renewAs(s, w.addr, "curl")
	rig.Equal(t, client("u1"), [2]string{})

	rig.OK(t, w.Erase(t.Context(), owner.Subject))
	rig.Equal(t, w.records(owner.Subject), core.Records{})
}

func TestNobodyEndsAStrangersSession(t *testing.T) {
	w := newWorld(t, core.Config{SessionEndpoints: true})
	mine, other, stranger := w.signer(), w.signer(), w.issue(core.Login{Subject: "u2"})
	unknown := w.end(mine, "AAAAAAAAAAAAAAAAAAAAAA")
	rig.Equal(t, unknown.Status, 204)
	for _, id := range []string{w.identity(stranger).SessionID, "not an id\x00"} {
		rig.Equal(t, w.end(mine, id), unknown)
		rig.OK(t, w.RevokeSession(t.Context(), "u1", id))
	}
	rig.Equal(t, []core.Code{w.use(mine), w.use(other), w.use(stranger)}, []core.Code{passed, passed, passed})

	peer := w.peer()
	rig.Equal(t, peer.use(other), passed)
	rig.Equal(t, w.end(mine, w.identity(other).SessionID).Status, 204)
	rig.Equal(t, []core.Code{w.use(mine), peer.use(other), w.renew(&other)}, []core.Code{passed, core.CodeSessionEnded, core.CodeSessionEnded})
	rig.OK(t, w.RevokeSession(t.Context(), "u1", w.identity(mine).SessionID))
	rig.Equal(t, []core.Code{w.use(mine), w.use(stranger)}, []core.Code{core.CodeSessionEnded, passed})
}

func TestEndingAllOtherSessions(t *testing.T) {
	w := newWorld(t, core.Config{SessionEndpoints: true})
	for _, endOthers := range []func(rig.Signer){
		func(s rig.Signer) {
			rig.Equal(t, w.postSigned(s, "/sessions/end", wire.EndSessionRequest{Others: true}).Status, 204)
		},
		func(s rig.Signer) { rig.OK(t, w.EndOtherSessions(t.Context(), "u1", w.identity(s).SessionID)) },
	} {
		older, mine, newer, stranger := w.signer(), w.signer(), w.signer(), w.issue(core.Login{Subject: "u2"})
		for _, unclear := range []wire.EndSessionRequest{{}, {SessionID: "x", Others: true}} {
			rig.Equal(t, w.postSigned(mine, "/sessions/end", unclear).code, core.CodeInvalidRequest)
		}
		rig.Equal(t, w.use(older), passed)
		endOthers(mine)
		rig.Equal(t, []core.Code{w.use(older), w.use(mine), w.use(newer), w.use(stranger)}, []core.Code{core.CodeSessionEnded, passed, core.CodeSessionEnded, passed})
	}
}

func TestSessionThatHasJustEndedEndsNoOther(t *testing.T) {
	w := newWorld(t, core.Config{SessionEndpoints: true})
	owner, thief, others := w.signer(), w.signer(), wire.EndSessionRequest{Others: true}
	w.store.beforeUpdate.set(func() { w.postSigned(owner, "/sessions/end", others) })
	rig.Equal(t, w.postSigned(thief, "/sessions/end", others).code, core.CodeSessionEnded)
	rig.Equal(t, w.use(owner), passed)
}

func TestServiceKeyManagesOnlyItsOwnSessions(t *testing.T) {
	w := newWorld(t, core.Config{SessionEndpoints: true})
	owner := w.register("demo")
	key := w.serviceKey(core.ServiceKey{Subject: owner.Subject})
	machine, twin := w.session(key, ""), w.session(key, "")
	foreign := []rig.Signer{w.session(owner.Key, password), w.issue(core.Login{Subject: owner.Subject}), w.session(w.serviceKey(core.ServiceKey{Subject: owner.Subject}), "")}
	list := w.list(machine)
	rig.Equal(t, []any{len(list), list[0].KeyID, list[1].KeyID, len(w.list(foreign[0]))}, []any{2, key.ID(), key.ID(), 5})
	rig.Equal(t, w.postSigned(machine, "/sessions/end", wire.EndSessionRequest{Others: true}).Status, 204)
	for _, s := range foreign {
		rig.Equal(t, w.end(machine, w.identity(s).SessionID).Status, 204)
		rig.Equal(t, w.use(s), passed)
	}
	rig.Equal(t, w.use(twin), core.CodeSessionEnded)
}

func TestLogoutOvertakesARecordedRenewal(t *testing.T) {
	for _, dropFails := range []bool{false, true} {
		w := newWorld(t, core.Config{RecordRenewals: true})
		s := w.session(w.serviceKey(core.ServiceKey{Subject: "u1"}), "")
		w.ledger.beforeAdmit.set(func() {
			if dropFails {
				w.ledger.broken.Store(new("Drop"))
			}
			rig.Equal(t, w.EndSessions(t.Context(), "u1") != nil, dropFails)
			w.ledger.broken.Store(nil)
		})
		rig.Equal(t, w.renew(&s), core.CodeSessionEnded)
		_, err := w.ledger.Highest(t.Context(), w.clock.Now(), *w.ledger.admitted.Load(), 0)
		rig.Is(t, err, core.ErrNotLive)
		rig.Equal(t, len(w.records("u1").Sessions), 0)
	}
}

func TestLongestSessionListFitsWhatClientsRead(t *testing.T) {
	longest := core.SessionInfo{
		ID: strings.Repeat("x", 22), KeyID: strings.Repeat("x", 22), KeyKind: core.KeyService, Label: strings.Repeat("<", 100),
		Address: strings.Repeat("f", 39), UserAgent: strings.Repeat("<", 256), Created: time.Now(), Renewed: time.Now(), Expires: time.Now(),
	}
	rig.Equal(t, 21*64*(len(toJSON(longest))+1) < wire.MaxSessionListSize, true)
}

func TestIdleTimeout(t *testing.T) {
	w := newWorld(t, core.Config{TokenTTL: 5 * time.Minute, RenewWindow: 25 * time.Minute})
	s := w.signer()
	for range 3 {
		w.clock.Advance(30 * time.Minute)
		rig.Equal(t, w.renew(&s), passed)
	}
	w.clock.Advance(30*time.Minute + time.Second)
	rig.Equal(t, []core.Code{w.use(s), w.renew(&s)}, []core.Code{core.CodeTokenExpired, core.CodeSessionEnded})
}

func TestEndingEverySessionResumesAfterAFailure(t *testing.T) {
	const subjects = 2500
	store := &countingStore{Store: core.NewMemoryStore(0)}
	w := newWorld(t, core.Config{Store: store, Logger: quiet, Ledger: core.NewMemoryLedger(4 * subjects)})
	name := func(i int) string { return fmt.Sprintf("user %04d", i) }
	var all []rig.Signer
	for i := range subjects {
		all = append(all, w.issue(core.Login{Subject: name(i)}))
	}
	key := w.serviceKey(core.ServiceKey{Subject: name(0)})
	all = append(all, w.session(key, ""))
	for _, s := range all {
		rig.Equal(t, w.use(s), passed)
	}

	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	nothing, err := w.EndEverySession(cancelled, "", nil)
	rig.Is(t, err, context.Canceled)
	rig.Equal(t, nothing, core.Progress{})

	var reports []core.Progress
	store.failFor.Store(new(name(1500)))
	first, err := w.EndEverySession(t.Context(), "", func(p core.Progress) { reports = append(reports, p) })
	rig.Is(t, err, io.ErrClosedPipe)
	rig.Equal(t, reports, []core.Progress{{After: name(999), Subjects: 1000, Sessions: 1001}})
	rig.Equal(t, []any{first.After, w.use(all[1500]), w.use(all[2400])}, []any{name(999), passed, passed})

	again := w.session(key, "")
	store.failFor.Store(nil)
	second, err := w.EndEverySession(t.Context(), first.After, nil)
	rig.OK(t, err)
	rig.Equal(t, []any{second.After, first.Sessions + second.Sessions, w.use(again)}, []any{name(subjects - 1), len(all), passed})
	for _, s := range all {
		rig.Equal(t, w.use(s), core.CodeSessionEnded)
	}
}

// A session from Issue is all that the store has of its subject, so ending it half-way
// must not hide the subject from the next run.
func TestEndingEverySessionFinishesWhatIsHalfEnded(t *testing.T) {
	everybody := func(w *world) error {
		_, err := w.EndEverySession(w.Context(), "", nil)
		return err
	}
	logout := func(w *world) error { return w.EndSessions(w.Context(), "u1") }
	for name, c := range map[string]struct {
		begin            func(*world) error
		lists, elsewhere bool
	}{
		"by an earlier run":          {begin: everybody, elsewhere: true},
		"by a logout on this server": {begin: logout},
		"by a logout on another":     {begin: logout, lists: true, elsewhere: true},
	} {
		// In a bubble, no sweep finishes the job meanwhile.
		inBubble(t, name, func(t *testing.T) {
			w := newWorld(t, core.Config{})
			s, runner := w.signer(), w
			rig.Equal(t, w.use(s), passed)
			if c.elsewhere {
				cfg := w.cfg
				if runner = w.peer(); c.lists {
					cfg.Store = w.store.Store
				}
				runner.open(cfg)
			}
			w.ledger.broken.Store(new("Drop"))
			rig.Is(t, c.begin(w), core.ErrUnfinished)
			rig.Is(t, everybody(runner), core.ErrUnfinished)
			w.ledger.broken.Store(nil)
			rig.OK(t, everybody(runner))
			rig.Equal(t, []any{w.use(s), w.records("u1")}, []any{core.CodeSessionEnded, core.Records{}})
		})
	}
}

func TestSessionEndpointsNeedALiveTokenThatCoversItsBody(t *testing.T) {
	w := newWorld(t, core.Config{SessionEndpoints: true})
	s, other, others := w.signer(), w.signer(), toJSON(wire.EndSessionRequest{Others: true})
	uncovered := s.SignWith(s.Factor(wire.FormUncovered), "POST", "/auth/sessions/end", "")
	rig.Equal(t, w.serve("POST", "/auth/sessions/end", others, uncovered).code, core.CodeBodyMismatch)

	w.clock.Advance(15 * time.Minute)
	rig.Equal(t, w.serve("GET", "/auth/sessions", "", s.Sign("GET", "/auth/sessions", "")).code, core.CodeTokenExpired)
	rig.Equal(t, w.postSigned(s, "/sessions/end", wire.EndSessionRequest{Others: true}).code, core.CodeTokenExpired)
	rig.Equal(t, w.renew(&other), passed)
}
