package core_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func TestIssueRefusesBadInput(t *testing.T) {
	w := newWorld(t, core.Config{})
	for want, login := range map[string]core.Login{
		"subject is required": {},
		"control characters":  {Subject: "a\x00b"},
		`scope "read admin"`:  {Subject: "u1", Scopes: []string{"read admin"}},
		`claim "sub"`:         {Subject: "u1", Claims: map[string]string{"sub": "root"}},
		`claim "ſcope"`:       {Subject: "u1", Claims: map[string]string{"ſcope": "admin"}},
		"JSON object":         {Subject: "u1", Claims: []int{1}},
		"the most is":         {Subject: "u1", Claims: map[string]string{"a": strings.Repeat("x", 7000)}},
		"Expires has passed":  {Subject: "u1", Expires: w.clock.Now()},
	} {
		_, err := w.Issue(t.Context(), login)
		rig.Contains(t, err, want)
	}
	rig.Equal(t, w.records("u1"), core.Records{})
}

func TestEveryTokenThatIsIssuedFitsOnTheWire(t *testing.T) {
	w := newWorld(t, core.Config{})
	for size := 5800; ; size++ {
		grant, err := w.Issue(t.Context(), core.Login{Subject: "u1", Claims: map[string]string{"a": strings.Repeat("x", size)}})
		if err != nil {
			rig.Equal(t, size > 5800, true)
			return
		}
		_, code := w.verify(w.request("POST", "/x", "b", rig.NewSigner(grant, origin, w.clock.Now).Sign("POST", "/x", "b")))
		rig.Equal(t, code, passed)
	}
}

func TestRenewalHasAWindowAndSessionsAnEnd(t *testing.T) {
	w := newWorld(t, core.Config{})
	idle, busy := w.signer(), w.signer()
	first := busy
	rig.Equal(t, w.renew(&busy), passed)
	rig.Equal(t, w.use(first), passed) // an earlier JWT⁰ lives until its own exp

	w.clock.Advance(7*day + 15*time.Minute)
	rig.Equal(t, w.renew(&busy), passed)
	w.clock.Advance(time.Second)
	rig.Equal(t, w.renew(&idle), core.CodeSessionEnded)
	for range 3 {
		w.clock.Advance(7 * day)
		rig.Equal(t, w.renew(&busy), passed)
	}
	w.clock.Advance(2 * day)
	rig.Equal(t, w.renew(&busy), core.CodeSessionEnded)
}

func TestSessionEndsWhenItsLoginOrKeySays(t *testing.T) {
	w := newWorld(t, core.Config{})
	end := w.clock.Now().Add(20 * time.Minute)
	key := w.serviceKey(core.ServiceKey{Subject: "job", Expires: end})
	signers := []rig.Signer{w.issue(core.Login{Subject: "u1", Expires: end}), w.session(key, "")}
	w.clock.Advance(19*time.Minute + 50*time.Second)
	for i := range signers {
		rig.Equal(t, w.postSigned(signers[i], "/renew", nil).grant.ExpiresIn, 10)
		rig.Equal(t, w.renew(&signers[i]), passed)
		rig.Equal(t, w.use(signers[i]), passed)
	}
	w.clock.Advance(10 * time.Second)
	for _, s := range signers {
		rig.Equal(t, w.use(s), core.CodeSessionEnded)
		rig.Equal(t, w.renew(&s), core.CodeSessionEnded)
	}
	rig.Equal(t, w.login(key, "").code, core.CodeInvalidCredentials)
}

func TestSessionKeyCannotLogIn(t *testing.T) {
	w := newWorld(t, core.Config{})
	s := w.signer()
	rig.Equal(t, w.login(wire.RawKey(w.identity(s).KeyID, s.Key), "").code, core.CodeInvalidCredentials)
}

func TestAuthorize(t *testing.T) {
	var answer error
	var asked []core.Access
	role := "reader"
	w := newWorld(t, core.Config{Authorize: func(_ context.Context, access *core.Access) error {
		asked = append(asked, *access)
		access.Subject = "root" // does not count
		access.Scopes, access.Claims = append(access.Scopes, role), map[string]string{"role": role}
		return answer
	}})
	key := w.serviceKey(core.ServiceKey{Subject: "job", Scopes: []string{"base"}})
	s := w.session(key, "")
	role = "writer"
	rig.Equal(t, w.renew(&s), passed)
	id := w.identity(s)
	claims, err := core.Claims[struct{ Role, Sub string }](id)
	rig.OK(t, err)
	rig.Equal(t, []string{id.Subject, claims.Sub, claims.Role, string(id.KeyKind)}, []string{"job", "job", "writer", "service"})
	rig.Equal(t, id.Scopes(), []string{"base", "writer"})
	rig.Equal(t, asked[1], core.Access{Subject: "job", SessionID: id.SessionID, KeyID: key.ID(), KeyKind: core.KeyService, Renewal: true, Scopes: []string{"base"}})

	for _, answer = range []error{errors.New("database down"), &core.Error{Status: 401, Code: core.CodeSessionEnded}} {
		rig.Equal(t, w.renew(&s), core.CodeUnavailable)
		rig.Equal(t, w.login(key, "").code, core.CodeUnavailable)
		rig.Equal(t, w.use(s), passed)
	}

	answer = core.ErrDenied
	rig.Equal(t, w.login(key, "").code, core.CodeInvalidCredentials)
	_, err = w.Issue(t.Context(), core.Login{Subject: "u1"})
	rig.Is(t, err, core.ErrDenied)
	rig.Equal(t, w.renew(&s), core.CodeSessionEnded)
	rig.Equal(t, w.use(s), core.CodeSessionEnded)
}

func TestEndingSessionsHoldsOnServersThatRememberThem(t *testing.T) {
	w := newWorld(t, core.Config{})
	other := w.peer()
	one, two, stranger := w.signer(), w.signer(), w.issue(core.Login{Subject: "u2"})
	id := other.identity(one)
	other.identity(two)
	rig.OK(t, w.EndSession(t.Context(), id.SessionID))
	rig.OK(t, w.EndSession(t.Context(), id.SessionID))
	rig.Equal(t, []core.Code{other.use(one), other.use(two)}, []core.Code{core.CodeSessionEnded, passed})
	rig.OK(t, w.EndSessions(t.Context(), "u1"))
	rig.Equal(t, []core.Code{other.use(two), other.use(stranger)}, []core.Code{core.CodeSessionEnded, passed})
	rig.Equal(t, w.records("u1"), core.Records{})
	rig.Contains(t, w.EndSession(t.Context(), "u1"), "session id")
}

func TestEndingASessionFinishesOnRetry(t *testing.T) {
	for name, end := range map[string]func(*world, rig.Signer) bool{
		"EndSessions": func(w *world, _ rig.Signer) bool { return w.EndSessions(w.Context(), "u1") == nil },
		"Erase":       func(w *world, _ rig.Signer) bool { return w.Erase(w.Context(), "u1") == nil },
		"logout":      func(w *world, s rig.Signer) bool { return w.postSigned(s, "/logout", nil).code != core.CodeUnavailable },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, core.Config{})
			other, s := w.peer(), w.signer()
			other.identity(s)
			w.ledger.broken.Store(new("Drop"))
			rig.Equal(t, []bool{end(w, s), end(w, s)}, []bool{false, false})
			w.ledger.broken.Store(nil)
			rig.Equal(t, end(w, s), true)
			rig.Equal(t, other.use(s), core.CodeSessionEnded)
		})
	}
}

func TestLogoutOvertakesARenewal(t *testing.T) {
	w := newWorld(t, core.Config{})
	s := w.signer()
	w.ledger.beforeAdmit.set(func() { rig.Equal(t, w.postSigned(s, "/logout", nil).Status, 204) })
	rig.Equal(t, w.renew(&s), core.CodeSessionEnded)
	_, err := w.ledger.Highest(t.Context(), w.clock.Now(), *w.ledger.admitted.Load(), 0)
	rig.Is(t, err, core.ErrNotLive)
}

func TestLostLedgerCostsOneRenewalAndAdmitsNoReplay(t *testing.T) {
	w := newWorld(t, core.Config{})
	s := w.signer()
	spent := s.Sign("GET", "/x", "")
	rig.Equal(t, w.try(spent), passed)
	w.loseLedger()
	rig.Equal(t, w.try(spent), core.CodeTokenExpired)
	rig.Equal(t, w.renew(&s), passed)
	rig.Equal(t, []core.Code{w.use(s), w.try(spent)}, []core.Code{passed, core.CodeTokenExpired})
}

func TestOldestSessionGoes(t *testing.T) {
	w := newWorld(t, core.Config{Limits: core.Limits{SessionsPerKey: 2}})
	key := w.serviceKey(core.ServiceKey{Subject: "u1"})
	var signers []rig.Signer
	for range 3 {
		w.clock.Advance(time.Second)
		signers = append(signers, w.session(key, ""), w.signer())
	}
	w.ledger.broken.Store(new("Admit")) // a login that fails pushes nobody out
	rig.Equal(t, w.login(key, "").code, core.CodeUnavailable)
	for i, s := range signers {
		rig.Equal(t, w.use(s) == passed, i >= 2)
	}
	rig.Equal(t, len(w.records("u1").Keys), 3)
}

func TestFullProofSetDoesNotBlockLogout(t *testing.T) {
	w := newWorld(t, core.Config{})
	s := w.signer()
	old := s
	old.Skew = -time.Hour
	for range core.MaxProofs { // copies from an old log take no room
		rig.Equal(t, w.renew(&old), core.CodeClockSkew)
	}
	rig.Equal(t, w.renew(&s), passed)
	for range core.MaxProofs {
		w.postSigned(s, "/renew", nil)
	}
	rig.Contains(t, w.postSigned(s, "/renew", nil).problem.Detail, "too many logins or renewals")
	rig.Equal(t, w.postSigned(s, "/logout", nil).Status, 204)
}

func TestIdentityInContextServesOnlyItsOwnRequest(t *testing.T) {
	w := newWorld(t, core.Config{})
	token := w.signer().Sign("GET", "/x", "")
	id, _ := w.verify(w.request("GET", "/x", "", token))
	ctx := core.WithIdentity(t.Context(), id)
	again, refusal := w.Verify(ctx, w.request("GET", "/x", "", token), core.Policy{})
	rig.Equal(t, again == id && refusal == nil, true)
	for want, verify := range map[string]func() (*core.Identity, error){
		"invalid_token: the signature does not": func() (*core.Identity, error) {
			return w.Verify(ctx, w.request("GET", "/y", "", token), core.Policy{})
		},
		"invalid_token: the signature is not": func() (*core.Identity, error) {
			return w.Verify(ctx, w.request("GET", "/x", "", token+"x"), core.Policy{})
		},
		"session_ended": func() (*core.Identity, error) {
			return newWorld(t, core.Config{}).Verify(ctx, w.request("GET", "/x", "", token), core.Policy{})
		},
	} {
		_, refusal := verify()
		rig.Contains(t, refusal, want)
	}
}

func TestTokenIsRememberedForAMinuteAndOnlyOnceItHasVerified(t *testing.T) {
	w := newWorld(t, core.Config{})
	s := w.signer()
	forged := s
	forged.Key = make([]byte, 32)
	for _, signer := range []rig.Signer{forged, forged, s, s, forged, s} {
		w.use(signer)
	}
	rig.Equal(t, w.store.lookUps.Load(), 3)
	w.clock.Advance(time.Minute)
	w.use(s)
	rig.Equal(t, w.store.lookUps.Load(), 4)
}

func TestSweepRunsByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWorld(t, core.Config{})
		w.signer()
		w.clock.Advance(31 * day)
		rig.Equal(t, len(w.records("u1").Sessions), 1)
		time.Sleep(time.Minute + time.Second)
		rig.Equal(t, w.records("u1"), core.Records{})
	})
}
