package core_test

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func tenant(name string) core.Rights {
	return core.Rights{Scopes: []string{name + ":read"}, Claims: map[string]string{"tenant": name}}
}

func (w *world) rightsOf(s rig.Signer) string {
	w.Helper()
	id := w.identity(s)
	claims, err := core.Claims[struct{ Tenant string }](id)
	rig.OK(w, err)
	return fmt.Sprint(id.Scopes(), claims.Tenant)
}

// roles is an application's table of rights, which Authorize reads.
type roles struct {
	scope     atomic.Pointer[string]
	afterRead once
	asked     atomic.Int64
}

func (r *roles) authorize(_ context.Context, access *core.Access) error {
	r.asked.Add(1)
	scope := r.scope.Load()
	r.afterRead.run()
	if scope == nil {
		return core.ErrDenied
	}
	access.Scopes = append(access.Scopes, *scope)
	return nil
}

func newRoles(scope string) *roles {
	r := new(roles)
	r.scope.Store(&scope)
	return r
}

func TestSetRightsHoldsAtOnceForOneSession(t *testing.T) {
	w, _ := newIssuer(t, core.Config{FreshLogin: true})
	owner, a := w.register("demo"), tenant("a")
	key := w.serviceKey(core.ServiceKey{Subject: owner.Subject, Scopes: a.Scopes, Claims: a.Claims})
	peer, service := w.peer(), w.service(reports)
	for _, open := range []func() rig.Signer{
		func() rig.Signer {
			return w.issue(core.Login{Subject: owner.Subject, Scopes: a.Scopes, Claims: a.Claims})
		},
		func() rig.Signer { return w.session(key, "") },
		func() rig.Signer { return w.session(owner.Key, password) },
	} {
		s, other := open(), open()
		id, before := w.identity(s), w.rightsOf(other)
		for _, change := range []struct {
			rights core.Rights
			want   string
		}{{tenant("b"), "[b:read]b"}, {core.Rights{}, "[]"}, {tenant("c"), "[c:read]c"}} {
			rig.Equal(t, []core.Code{peer.use(s), service.use(at(reports, s))}, []core.Code{passed, passed})
			rig.OK(t, w.SetRights(t.Context(), owner.Subject, id.SessionID, change.rights))
			old := s
			rig.Equal(t, peer.renew(&s), passed)
			rig.Equal(t, []core.Code{w.use(old), peer.use(old), w.peer().use(old), service.use(at(reports, old))}, slices.Repeat([]core.Code{core.CodeTokenExpired}, 4))
			rig.Equal(t, []any{w.rightsOf(s), w.identity(s).LoginTime()}, []any{change.want, id.LoginTime()})
		}
		rig.Equal(t, []any{w.use(other), w.renew(&other), w.rightsOf(other)}, []any{passed, passed, before})
	}
	export, err := w.Export(t.Context(), owner.Subject)
	rig.OK(t, err)
	rig.Equal(t, strings.Count(toJSON(export), `"scopes":["c:read"],"claims":{"tenant":"c"}`), 3)
}

func TestAuthorizeStartsFromTheSessionsRights(t *testing.T) {
	var start string
	w := newWorld(t, core.Config{Authorize: func(_ context.Context, access *core.Access) error {
		claims, _ := access.Claims.(json.RawMessage)
		start, access.Scopes = fmt.Sprint(access.Scopes, string(claims)), []string{"decided"}
		return nil
	}})
	owner := w.register("demo")
	s := w.session(owner.Key, password)
	rig.OK(t, w.SetRights(t.Context(), owner.Subject, w.identity(s).SessionID, tenant("b")))
	rig.Equal(t, w.renew(&s), passed)
	rig.Equal(t, []string{start, w.rightsOf(s)}, []string{`[b:read]{"tenant":"b"}`, "[decided]b"})
}

func TestSetRightsRefusesBadInputAndChangesNothing(t *testing.T) {
	w := newWorld(t, core.Config{})
	s := w.signer()
	id := w.identity(s).SessionID
	rig.Is(t, w.SetRights(t.Context(), "u2", id, tenant("b")), core.ErrNotFound)
	rig.Is(t, w.SetRights(t.Context(), "u1", "unknown", tenant("b")), core.ErrNotFound)
	rig.Contains(t, w.SetRights(t.Context(), "u1", id, core.Rights{Scopes: []string{"a b"}}), "scope")
	rig.Contains(t, w.SetRights(t.Context(), "u1", id, core.Rights{Claims: map[string]string{"sub": "root"}}), "is set by otjwt")
	rig.Contains(t, w.SetRights(t.Context(), "u1", id, tenant(strings.Repeat("x", 8000))), "the most is")
	rig.Contains(t, w.ExpireTokens(t.Context(), ""), "subject is required")
	rig.Equal(t, []any{w.use(s), w.renew(&s), w.rightsOf(s)}, []any{passed, passed, "[]"})
}

func TestExpireTokensAsksAuthorizeAgain(t *testing.T) {
	table := newRoles("admin")
	w := newWorld(t, core.Config{Authorize: table.authorize})
	owner := w.register("demo")
	all, stranger, peer := []rig.Signer{w.session(owner.Key, password), w.issue(core.Login{Subject: owner.Subject})}, w.signer(), w.peer()
	rig.Equal(t, peer.use(all[0]), passed)
	table.scope.Store(new("user"))
	for range 3 {
		rig.OK(t, w.ExpireTokens(t.Context(), owner.Subject))
	}
	for _, s := range all {
		rig.Equal(t, []any{peer.use(s), w.renew(&s)}, []any{core.CodeTokenExpired, passed})
		rig.Equal(t, w.rightsOf(s), "[user]")
	}
	rig.Equal(t, w.rightsOf(stranger), "[admin]")

	// One mark stays for a while. It is no key that anyone sees or uses.
	keys, err := w.Keys(t.Context(), owner.Subject)
	rig.OK(t, err)
	rig.Equal(t, []int{len(keys), len(w.records(owner.Subject).Keys)}, []int{1, 3})
	w.clock.Advance(5 * time.Minute)
	w.Sweep()
	before := table.asked.Load()
	w.session(owner.Key, password)
	rig.Equal(t, []int64{table.asked.Load() - before, int64(len(w.records(owner.Subject).Keys))}, []int64{1, 2})
}

func TestChangeOfRightsOvertakesARenewal(t *testing.T) {
	for _, recorded := range []bool{false, true} {
		table := newRoles("admin")
		w := newWorld(t, core.Config{Authorize: table.authorize, RecordRenewals: recorded, FreshLogin: true})
		owner := w.register("demo")
		s := w.session(owner.Key, password)
		id := w.identity(s).SessionID
		// The clock stands still, so all of these changes fall in one millisecond.
		for i, grant := range []func() core.Code{func() core.Code { return w.renew(&s) }, func() core.Code { return w.confirm(&s, password, "") }} {
			role := fmt.Sprint("role", i)
			table.afterRead.set(func() { table.scope.Store(&role); rig.OK(t, w.ExpireTokens(t.Context(), owner.Subject)) })
			rig.Equal(t, grant(), passed)
			rig.Contains(t, w.rightsOf(s), role)
			w.ledger.beforeAdmit.set(func() { rig.OK(t, w.SetRights(t.Context(), owner.Subject, id, tenant(role))) })
			rig.Equal(t, grant(), passed)
			rig.Equal(t, w.rightsOf(s), fmt.Sprintf("[%s:read %[1]s]%[1]s", role))
		}

		var always func()
		always = func() { table.afterRead.set(always); rig.OK(t, w.ExpireTokens(t.Context(), owner.Subject)) }
		table.afterRead.set(always)
		before := table.asked.Load()
		rig.Equal(t, []any{w.renew(&s), table.asked.Load() - before}, []any{core.CodeUnavailable, int64(3)})
	}
}

func TestExpireTokensOvertakesALogin(t *testing.T) {
	table := newRoles("")
	w := newWorld(t, core.Config{Authorize: table.authorize})
	overtake := func(subject string, scope *string, delay time.Duration) {
		table.scope.Store(new("admin"))
		table.afterRead.set(func() {
			table.scope.Store(scope)
			rig.OK(t, w.ExpireTokens(t.Context(), subject))
			w.clock.Advance(delay)
		})
	}
	overtake("new", new("user"), 0) // the store has no row of this subject yet
	rig.Equal(t, w.rightsOf(w.issue(core.Login{Subject: "new"})), "[user]")
	overtake("slow", new("user"), 6*time.Minute) // the mark has gone
	rig.Equal(t, w.rightsOf(w.issue(core.Login{Subject: "slow"})), "[user]")

	owner := w.register("demo")
	overtake(owner.Subject, nil, 0)
	rig.Equal(t, w.login(owner.Key, password).code, core.CodeInvalidCredentials)
	rig.Equal(t, len(w.records(owner.Subject).Sessions), 0)
}

func TestChangeOfRightsThatMissedTheLedgerSaysSo(t *testing.T) {
	w := newWorld(t, core.Config{})
	s := w.signer()
	id := w.identity(s).SessionID
	told := func() bool {
		return slices.Contains(w.events, core.Event{Kind: core.EventRightsChanged, Subject: "u1", SessionID: id, KeyID: w.sessions("u1")[0].KeyID})
	}
	w.ledger.broken.Store(new("Drop"))
	rig.Contains(t, w.SetRights(t.Context(), "u1", id, tenant("b")), "old tokens may still work")
	rig.Equal(t, told(), false)
	w.ledger.broken.Store(nil)
	rig.OK(t, w.SetRights(t.Context(), "u1", id, tenant("b")))
	rig.Equal(t, []any{told(), w.use(s)}, []any{true, core.CodeTokenExpired})
}

// forgetfulStore is a user's own, which lacks some of a session's fields.
type forgetfulStore struct {
	core.Store
	forget func(*core.SessionRecord)
}

func (s forgetfulStore) Update(ctx context.Context, subject string, decide func(core.Records) (core.Change, error)) error {
	return s.Store.Update(ctx, subject, func(r core.Records) (core.Change, error) {
		change, err := decide(r)
		for i := range change.PutSessions {
			s.forget(&change.PutSessions[i])
		}
		return change, err
	})
}

func TestStoreWithoutTheNewFieldsFailsClosed(t *testing.T) {
	asReleased := func(s *core.SessionRecord) {
		*s = core.SessionRecord{ID: s.ID, Subject: s.Subject, KeyID: s.KeyID, Mode: s.Mode, CookieHash: s.CookieHash, Ended: s.Ended, Created: s.Created, Expires: s.Expires}
	}
	for i, forget := range []func(*core.SessionRecord){
		asReleased,
		func(s *core.SessionRecord) { s.OwnRights = false },
		func(s *core.SessionRecord) { s.Scope = "" },
		func(s *core.SessionRecord) { s.Claims = "" },
	} {
		w := newWorld(t, core.Config{Store: forgetfulStore{core.NewMemoryStore(0), forget}, FreshLogin: true, SessionEndpoints: true, RecordClients: true})
		owner := w.register("demo")
		s := w.session(owner.Key, password)
		rig.Equal(t, []any{w.renew(&s), w.confirm(&s, password, ""), w.sensitive(s), len(w.list(s))}, []any{passed, passed, passed, 1})
		rig.Contains(t, w.SetRights(t.Context(), owner.Subject, w.identity(s).SessionID, tenant("b")), "does not keep")
		if i == 0 {
			rig.Contains(t, w.ExpireTokens(t.Context(), owner.Subject), "does not keep")
		}
	}
}

// halfUpdatedStore keeps a session's rights, but one of its queries leaves them out.
type halfUpdatedStore struct {
	core.Store
	query string
}

func (s halfUpdatedStore) leaveOut(query string, row *core.SessionRecord) {
	if query == s.query {
		row.RightsChanged, row.OwnRights, row.Scope, row.Claims = time.Time{}, false, "", ""
	}
}

func (s halfUpdatedStore) Session(ctx context.Context, id string) (core.SessionRecord, core.KeyRecord, error) {
	session, key, err := s.Store.Session(ctx, id)
	s.leaveOut("Session", &session)
	return session, key, err
}

func (s halfUpdatedStore) Update(ctx context.Context, subject string, decide func(core.Records) (core.Change, error)) error {
	return s.Store.Update(ctx, subject, func(r core.Records) (core.Change, error) {
		for i := range r.Sessions {
			s.leaveOut("Update", &r.Sessions[i])
		}
		return decide(r)
	})
}

func TestStoreThatReadsNoRightsFailsClosed(t *testing.T) {
	for _, query := range []string{"Session", "Update"} {
		t.Run(query, func(t *testing.T) {
			w := newWorld(t, core.Config{Store: halfUpdatedStore{core.NewMemoryStore(0), query}})
			s := w.session(w.serviceKey(core.ServiceKey{Subject: "u1", Scopes: []string{"admin"}}), "")
			rig.Contains(t, w.SetRights(t.Context(), "u1", w.identity(s).SessionID, core.Rights{}), "does not keep")
			rig.Contains(t, w.ExpireTokens(t.Context(), "u1"), "does not keep")
		})
	}
}

func TestExpireTokensOvertakesALoginWhateverDeletesKeys(t *testing.T) {
	for name, deleteKeys := range map[string]func(w *world, subject string){
		"ResetKeys": func(w *world, subject string) {
			_, err := w.ResetKeys(w.Context(), subject, "")
			rig.OK(w, err)
		},
		"Erase": func(w *world, subject string) { rig.OK(w, w.Erase(w.Context(), subject)) },
		"RevokeKey": func(w *world, subject string) {
			for _, key := range w.records(subject).Keys {
				_ = w.RevokeKey(w.Context(), subject, key.ID)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			table := newRoles("admin")
			w := newWorld(t, core.Config{Authorize: table.authorize})
			subject := w.register("demo").Subject
			w.store.beforeUpdate.set(func() {
				table.scope.Store(new("user"))
				rig.OK(t, w.ExpireTokens(t.Context(), subject))
				deleteKeys(w, subject)
			})
			rig.Equal(t, w.rightsOf(w.issue(core.Login{Subject: subject})), "[user]")

			rig.OK(t, w.Erase(t.Context(), subject))
			w.clock.Advance(5*time.Minute + 5*time.Second)
			w.Sweep()
			rig.Equal(t, w.records(subject), core.Records{})
		})
	}
}

// attentiveLedger returns when its context ends, as one over a network does.
type attentiveLedger struct{ core.Ledger }

func (l attentiveLedger) Drop(ctx context.Context, session string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return l.Ledger.Drop(ctx, session)
}

func TestCallerWhoHangsUpLeavesNoOldRights(t *testing.T) {
	w := newWorld(t, core.Config{Ledger: attentiveLedger{core.NewMemoryLedger(16)}})
	s := w.signer()
	ctx, hangUp := context.WithCancel(t.Context())
	w.store.beforeUpdate.set(hangUp)
	rig.OK(t, w.ExpireTokens(ctx, "u1"))
	rig.Equal(t, w.use(s), core.CodeTokenExpired)
}

func TestHalfEndedSessionIsNeitherListedNorChanged(t *testing.T) {
	w := newWorld(t, core.Config{FreshLogin: true})
	owner := w.register("demo")
	id := w.identity(w.session(owner.Key, password)).SessionID
	w.ledger.broken.Store(new("Drop"))
	rig.Is(t, w.EndSessions(t.Context(), owner.Subject), core.ErrUnfinished)
	rig.Equal(t, len(w.sessions(owner.Subject)), 0)
	rig.Is(t, w.SetRights(t.Context(), owner.Subject, id, tenant("b")), core.ErrNotFound)
}

func TestSetRightsFindsNoSessionWhoseKeyIsGone(t *testing.T) {
	w := newWorld(t, core.Config{})
	id := w.identity(w.signer())
	rig.OK(t, w.store.Update(t.Context(), "u1", func(core.Records) (core.Change, error) {
		return core.Change{DeleteKeys: []string{id.KeyID}}, nil
	}))
	rig.Is(t, w.SetRights(t.Context(), "u1", id.SessionID, tenant("b")), core.ErrNotFound)
}

func TestNoLabelPassesForTheMark(t *testing.T) {
	const label = "tokens expired"
	w := newWorld(t, core.Config{})
	s, key := w.issue(core.Login{Subject: "u1", Label: label}), w.serviceKey(core.ServiceKey{Subject: "u1", Label: label})
	rig.OK(t, w.ExpireTokens(t.Context(), "u1"))
	rig.Equal(t, w.renew(&s), passed)
	rig.OK(t, w.RevokeKey(t.Context(), "u1", key.ID()))
	rig.Equal(t, w.login(key, "").code, core.CodeInvalidCredentials)
}

// busyStore runs an action after the next update.
type busyStore struct {
	core.Store
	afterUpdate once
}

func (s *busyStore) Update(ctx context.Context, subject string, decide func(core.Records) (core.Change, error)) error {
	defer s.afterUpdate.run()
	return s.Store.Update(ctx, subject, decide)
}

func TestChangeOfRightsThatIsOvertakenSucceeds(t *testing.T) {
	store := &busyStore{Store: core.NewMemoryStore(0)}
	w := newWorld(t, core.Config{Store: store})
	s := w.session(w.serviceKey(core.ServiceKey{Subject: "u1"}), "")
	id := w.identity(s).SessionID
	store.afterUpdate.set(func() { rig.OK(t, w.SetRights(t.Context(), "u1", id, tenant("c"))) })
	rig.OK(t, w.SetRights(t.Context(), "u1", id, tenant("b")))
	rig.Equal(t, w.renew(&s), passed)
	rig.Equal(t, w.rightsOf(s), "[c:read]c")

	store.afterUpdate.set(func() { rig.OK(t, w.EndSessions(t.Context(), "u1")) })
	rig.OK(t, w.ExpireTokens(t.Context(), "u1"))
}

func TestSessionsRightsCountAgainstTheMemoryStore(t *testing.T) {
	w := newWorld(t, core.Config{Store: core.NewMemoryStore(4 << 10)})
	s := w.session(w.serviceKey(core.ServiceKey{Subject: "u1"}), "")
	large := core.Rights{Claims: map[string]string{"text": strings.Repeat("x", 3100)}}
	rig.Contains(t, w.SetRights(t.Context(), "u1", w.identity(s).SessionID, large), "the memory store is full")
}
