package core_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

var recent = core.Policy{MaxLoginAge: 5 * time.Minute}

const tooOld = core.CodeLoginTooOld

func (w *world) under(policy core.Policy, req *core.Request) core.Code {
	if _, err := w.Verify(w.Context(), req, policy); err != nil {
		return bridge.Refusal(err).Code
	}
	return passed
}

func (w *world) sensitive(s rig.Signer) core.Code {
	return w.under(recent, w.request("GET", "/x", "", s.Sign("GET", "/x", "")))
}

// confirm moves s on to the new JWT⁰.
func (w *world) confirm(s *rig.Signer, password, code string) core.Code {
	r := w.postSigned(*s, "/confirm", wire.ConfirmRequest{Password: password, Code: code})
	if r.code == passed {
		rig.Equal(w, r.grant.Key, "")
		s.JWT0 = r.grant.Token
	}
	return r.code
}

func TestRenewalDoesNotMoveTheLoginTime(t *testing.T) {
	w, _ := newIssuer(t, core.Config{FreshLogin: true})
	w.clock.Advance(123 * time.Millisecond)
	began, service := w.clock.Now(), w.service(reports)
	// The escape and the claims take a payload past the fast reader.
	all := []rig.Signer{w.signer(), w.issue(core.Login{Subject: `","jti":"`, Claims: map[string]int{"n": 1}}), w.session(w.register("demo").Key, password)}
	w.clock.Advance(5 * time.Minute)
	for i := range all {
		rig.Equal(t, w.renew(&all[i]), passed)
		rig.Equal(t, w.identity(all[i]).LoginTime(), began)
		rig.Equal(t, []core.Code{w.sensitive(all[i]), service.sensitive(at(reports, all[i]))}, []core.Code{passed, passed})
	}
	w.clock.Advance(time.Millisecond)
	for _, s := range all {
		rig.Equal(t, w.renew(&s), passed)
		rig.Equal(t, []core.Code{w.use(s), w.sensitive(s), service.sensitive(at(reports, s))}, []core.Code{passed, tooOld, tooOld})
	}
	_, err := w.Verify(t.Context(), w.request("GET", "/x", "", all[0].Sign("GET", "/x", "")), recent)
	response := bridge.Refusal(err).Response()
	rig.Equal(t, response.Status, 401)
	rig.Contains(t, response.Header.Get("WWW-Authenticate"), `error="login_too_old"`)
}

func TestUnknownLoginTimeIsTooOld(t *testing.T) {
	w := newWorld(t, core.Config{FreshLogin: true})
	before, cfg := w.peer(), w.cfg
	cfg.FreshLogin = false
	before.open(cfg)
	now := w.clock.Now().UnixMilli()
	for name, s := range map[string]rig.Signer{
		"from before":            before.signer(),
		"a service key":          w.session(w.serviceKey(core.ServiceKey{Subject: "job"}), ""),
		"said to be unknown":     w.issue(core.Login{Subject: "u1", Time: time.Unix(0, 0)}),
		"the application's own":  before.issue(core.Login{Subject: "u1", Claims: map[string]any{"otjwt_login": now, "auth_time": now / 1000}}),
		"its own, and no number": before.issue(core.Login{Subject: "u1", Claims: map[string]any{"otjwt_login": "text"}}),
		"in the subject":         before.issue(core.Login{Subject: fmt.Sprintf(`u1","otjwt_login":%d,"jti":"`, now)}),
	} {
		for range 2 {
			rig.Equal(t, []any{name, w.identity(s).LoginTime().IsZero(), w.sensitive(s), w.renew(&s)}, []any{name, true, tooOld, passed})
		}
		rig.Equal(t, w.under(core.Policy{MaxLoginAge: 1<<63 - 1}, w.request("GET", "/x", "", s.Sign("GET", "/x", ""))), tooOld)
	}
	rig.Contains(t, w.log, "Config.FreshLogin")
	rig.Equal(t, (*core.Identity)(nil).LoginTime().IsZero(), true)
}

func TestMaxLoginAgeHoldsBesideOtherPolicies(t *testing.T) {
	w := newWorld(t, core.Config{FreshLogin: true})
	old := w.issue(core.Login{Subject: "u1", Time: w.clock.Now().Add(-time.Hour)})
	signed := func(s rig.Signer) *core.Request { return w.request("GET", "/x", "", s.Sign("GET", "/x", "")) }
	second := signed(old)
	second.Verified, _ = w.verify(second)
	rig.Equal(t, w.under(recent, second), tooOld)
	rig.Equal(t, w.under(core.Policy{Optional: true, MaxLoginAge: time.Minute}, w.request("GET", "/x", "", "")), core.CodeMissingToken)
	rig.Equal(t, w.under(core.Policy{Scopes: []string{"a"}, MaxLoginAge: time.Minute}, signed(old)), core.CodeInsufficientScope)
	rig.Equal(t, w.under(core.Policy{MaxLoginAge: -time.Minute}, signed(w.signer())), tooOld)

	ahead := w.issue(core.Login{Subject: "u1", Time: w.clock.Now().Add(time.Minute)})
	rig.Equal(t, w.identity(ahead).LoginTime(), w.clock.Now())
	_, err := w.Issue(t.Context(), core.Login{Subject: "u1", Time: w.clock.Now().Add(time.Hour)})
	rig.Contains(t, err, "in the future")
}

func TestConfirmationIsForItsOwnGrantAlone(t *testing.T) {
	w := newWorld(t, core.Config{FreshLogin: true})
	key := w.register("demo").Key
	s, other := w.session(key, password), w.session(key, password)
	stolen, id := s, w.identity(s).SessionID
	w.clock.Advance(6 * time.Minute)
	rig.Equal(t, []core.Code{w.confirm(&s, "wrong password", ""), w.confirm(&s, "", ""), w.sensitive(s)}, []core.Code{core.CodeInvalidCredentials, core.CodeInvalidRequest, tooOld})
	rig.Equal(t, w.confirm(&s, password, ""), passed)
	confirmed := w.clock.Now()
	rig.Equal(t, slices.ContainsFunc(w.events, func(e core.Event) bool { return e.Kind == core.EventConfirmed && e.SessionID == id }), true)
	w.clock.Advance(time.Minute)
	for range 2 {
		rig.Equal(t, []any{w.identity(s).SessionID, w.identity(s).LoginTime()}, []any{id, confirmed})
		rig.Equal(t, []core.Code{w.sensitive(s), w.sensitive(other), w.sensitive(stolen)}, []core.Code{passed, tooOld, tooOld})
		rig.Equal(t, []core.Code{w.renew(&s), w.renew(&other), w.renew(&stolen)}, []core.Code{passed, passed, passed})
	}
}

func TestConfirmationCountsGuessesAndRenewals(t *testing.T) {
	w := newWorld(t, core.Config{FreshLogin: true, Limits: core.Limits{RenewalsPerMinute: 12}})
	owner := w.register("demo")
	s := w.session(owner.Key, password)
	for range 5 {
		rig.Equal(t, []core.Code{w.confirm(&s, "wrong password", ""), w.login(owner.Key, "wrong password").code}, slices.Repeat([]core.Code{core.CodeInvalidCredentials}, 2))
	}
	rig.Equal(t, []core.Code{w.confirm(&s, password, ""), w.login(owner.Key, password).code, w.use(s)}, []core.Code{core.CodeRateLimited, core.CodeRateLimited, passed})

	machine, nobody := w.session(w.serviceKey(core.ServiceKey{Subject: owner.Subject}), ""), w.signer()
	rig.Equal(t, []core.Code{w.confirm(&machine, password, ""), w.confirm(&nobody, password, "")}, []core.Code{core.CodeInsufficientScope, core.CodeInvalidCredentials})

	issued := w.issue(core.Login{Subject: owner.Subject})
	for range 12 {
		rig.Equal(t, w.confirm(&issued, password, ""), passed)
	}
	rig.Equal(t, w.confirm(&issued, password, ""), core.CodeRateLimited)
}

func TestConfirmationWithACode(t *testing.T) {
	w := newWorld(t, core.Config{FreshLogin: true, ConfirmNeedsCode: true, TokenTTL: day})
	owner := w.register("demo")
	s, code := w.session(owner.Key, password), w.code(owner, 0)
	rig.Equal(t, w.sensitive(s), tooOld) // or a new login would be a way around the code
	rig.Equal(t, []core.Code{w.confirm(&s, password, ""), w.confirm(&s, "wrong password", code), w.confirm(&s, password, w.code(owner, time.Hour)), w.sensitive(s)},
		[]core.Code{core.CodeInvalidRequest, core.CodeInvalidCredentials, core.CodeInvalidCredentials, tooOld})
	rig.Equal(t, []core.Code{w.confirm(&s, password, code), w.sensitive(s)}, []core.Code{passed, passed})
	rig.Equal(t, []core.Code{w.confirm(&s, password, code), w.addDevice("demo", password, code).code}, slices.Repeat([]core.Code{core.CodeInvalidCredentials}, 2))

	guesses := func() (n int) {
		for w.clock.Advance(16 * time.Minute); w.confirm(&s, password, "x") == core.CodeInvalidCredentials && n < 50; {
			n++
		}
		return n
	}
	rig.Equal(t, []int{guesses(), guesses(), guesses(), guesses()}, []int{10, 10, 8, 0})

	_, err := core.New(core.Config{ConfirmNeedsCode: true})
	rig.Contains(t, err, "ConfirmNeedsCode needs FreshLogin")
}

func TestPasswordChangeOvertakesAConfirmation(t *testing.T) {
	for _, needsCode := range []bool{false, true} {
		w := newWorld(t, core.Config{FreshLogin: true, ConfirmNeedsCode: needsCode})
		owner := w.register("demo")
		s := w.session(owner.Key, password)
		w.store.beforeUpdate.set(func() {
			w.postSigned(s, "/password", wire.PasswordRequest{Password: password, NewPassword: "another password"})
		})
		rig.Equal(t, w.confirm(&s, password, w.code(owner, 0)), core.CodeInvalidCredentials)
	}
}

func TestApplicationConfirms(t *testing.T) {
	var banned bool
	w := newWorld(t, core.Config{FreshLogin: true, Limits: core.Limits{RenewalsPerMinute: 2}, Authorize: func(context.Context, *core.Access) error {
		if banned {
			return core.ErrDenied
		}
		return nil
	}})
	s, machine := w.signer(), w.session(w.serviceKey(core.ServiceKey{Subject: "u1"}), "")
	id := w.identity(s).SessionID
	w.clock.Advance(10 * time.Minute)
	proved := w.clock.Now().Add(-time.Second)
	failure := func(subject, id string, at time.Time) error {
		grant, err := w.Confirm(t.Context(), subject, id, at)
		rig.Equal(t, grant, core.Grant{})
		return err
	}
	rig.Is(t, failure("u2", id, proved), core.ErrNotFound)
	rig.Contains(t, failure("u1", id, time.Time{}), "time of the login is required")
	rig.Contains(t, failure("u1", id, proved.Add(time.Hour)), "in the future")
	rig.Contains(t, failure("u1", w.identity(machine).SessionID, proved), "service key")

	grant, err := w.Confirm(t.Context(), "u1", id, proved)
	rig.OK(t, err)
	rig.Equal(t, []any{grant.Key, w.sensitive(s)}, []any{"", tooOld})
	s.JWT0 = grant.Token
	rig.Equal(t, []any{w.identity(s).LoginTime(), w.renew(&s), w.sensitive(s)}, []any{proved, passed, passed})
	rig.Contains(t, failure("u1", id, proved), "rate_limited")

	w.clock.Advance(time.Minute)
	banned = true
	rig.Is(t, failure("u1", id, proved), core.ErrDenied)
	rig.Equal(t, w.use(s), core.CodeSessionEnded)

	w = newWorld(t, core.Config{})
	rig.Contains(t, failure("u1", w.identity(w.signer()).SessionID, w.clock.Now()), "needs Config.FreshLogin")
}

func TestLoginTimeFarInThePastDoesNotWrapAround(t *testing.T) {
	w := newWorld(t, core.Config{FreshLogin: true})
	ancient := time.Unix(-1<<62+w.clock.Now().Unix(), 0) // in milliseconds, this overflows to now
	s := w.issue(core.Login{Subject: "u1", Time: ancient})
	rig.Equal(t, w.sensitive(s), tooOld)
	_, err := w.Confirm(t.Context(), "u1", w.identity(s).SessionID, ancient)
	rig.Contains(t, err, "time of the login is required")
}

func TestNegativeMaxLoginAgeRefusesALoginFromAClockThatIsAhead(t *testing.T) {
	w := newWorld(t, core.Config{FreshLogin: true})
	ahead, cfg := w.peer(), w.cfg
	cfg.Now = func() time.Time { return w.clock.Now().Add(2 * time.Second) }
	ahead.open(cfg)
	s := ahead.signer()
	rig.Equal(t, w.sensitive(s), passed)
	rig.Equal(t, w.under(core.Policy{MaxLoginAge: -time.Second}, w.request("GET", "/x", "", s.Sign("GET", "/x", ""))), tooOld)
}
