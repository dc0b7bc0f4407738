package clienttransport_test

import (
	"context"
	"errors"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

func (a *api) sessions() int {
	export, err := a.auth.Export(a.Context(), "u1")
	rig.OK(a, err)
	return len(export.Sessions)
}

func TestEndedSessionMeansANewLoginIfThereIsAWay(t *testing.T) {
	a := newAPI(t, core.Config{})
	grant, err := a.issue(t.Context())
	rig.OK(t, err)
	withKey, withLogin, withGrant := a.loggedIn(), a.transport(Config{Grant: &grant, Login: a.issue}), a.transport(Config{Grant: &grant})
	rig.OK(t, errors.Join(a.get(withKey), a.get(withLogin), a.get(withGrant)))
	rig.Equal(t, a.sessions(), 2)
	rig.OK(t, a.auth.EndSessions(t.Context(), "u1"))
	rig.OK(t, errors.Join(a.get(withKey), a.get(withLogin)))
	rig.Is(t, a.get(withGrant), ErrLoginRequired)
	rig.Equal(t, a.sessions(), 2)
}

func TestLoginFunctionMayUseTheSameClient(t *testing.T) {
	a := newAPI(t, core.Config{})
	a.answer("/own-login", 200)
	var client *Transport
	client = a.transport(Config{Login: func(ctx context.Context) (Grant, error) {
		if _, err := do(client, a.request("POST", "/own-login", nil).WithContext(ctx)); err != nil {
			return Grant{}, err
		}
		return a.issue(ctx)
	}})
	rig.OK(t, a.get(client))

	failure := errors.New("the provider is down")
	rig.Is(t, a.get(a.transport(Config{Login: func(context.Context) (Grant, error) { return Grant{}, failure }})), failure)
}

func TestSavedGrantIsResumed(t *testing.T) {
	for _, mode := range modes {
		a := newAPI(t, core.Config{Mode: mode})
		first := a.transport(Config{Login: a.issue})
		rig.OK(t, errors.Join(first.Renew(t.Context()), a.get(first)))
		saved, _ := first.Grant()
		a.serverClock.Advance(5 * time.Minute)
		a.clientClock.Advance(5 * time.Minute)
		rig.OK(t, a.get(a.transport(Config{Grant: &saved})))
		rig.Equal(t, a.count("/x"), 2)
		rig.Equal(t, a.count("/auth/renew") == 2, mode == core.ModeHOTP)
		rig.OK(t, a.transport(Config{Grant: &saved}).Logout(t.Context()))
		rig.Equal(t, a.sessions(), 0)
	}
}

func TestLogoutIsFinalUntilLogin(t *testing.T) {
	a := newAPI(t, core.Config{})
	client := a.loggedIn()
	a.expire()
	a.answer("/auth/logout", 200) // a catch-all page, not our endpoint
	rig.Contains(t, client.Logout(t.Context()), "not as an otjwt endpoint")
	rig.Is(t, a.get(client), ErrLoginRequired)
	rig.Equal(t, a.sessions(), 1)
	a.on("/auth/logout", nil)
	rig.OK(t, errors.Join(client.Logout(t.Context()), client.Logout(t.Context())))
	rig.Is(t, a.get(client), ErrLoginRequired)
	rig.Equal(t, []int{a.sessions(), a.count("/auth/login"), a.count("/x")}, []int{0, 1, 0})
	rig.OK(t, errors.Join(client.Login(t.Context()), a.get(client)))
}

func TestGrantThatArrivesAfterLogoutIsNotKept(t *testing.T) {
	for _, path := range []string{"/auth/renew", "/auth/login"} {
		a := newAPI(t, core.Config{})
		client := a.loggedIn()
		if a.expire(); path == "/auth/login" {
			rig.OK(t, a.auth.EndSessions(t.Context(), "u1"))
		}
		answered, release := a.delay(path)
		waiting := make(chan error)
		go func() { waiting <- a.get(client) }()
		<-answered
		rig.OK(t, client.Logout(t.Context()))
		release()
		rig.Is(t, <-waiting, ErrLoginRequired)
		_, kept := client.Grant()
		rig.Equal(t, kept, false)
		testenv.Eventually(t, "the late session ends", func() bool { return a.count("/auth/logout") == 2 && a.sessions() == 0 })
	}
}

func TestRequestIsNotRetriedUnderTheNextLogin(t *testing.T) {
	a := newAPI(t, core.Config{})
	client := a.loggedIn()
	a.on("/x", func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		a.on("/x", nil)
		if err := errors.Join(client.Logout(r.Context()), client.Login(r.Context())); err != nil {
			t.Error(err)
		}
		next.ServeHTTP(w, r)
	})
	rig.Is(t, a.get(client), ErrLoginRequired)
	rig.Equal(t, a.count("/x"), 1)
}

func TestRenewalThatLogoutOvertakesDoesNotLogIn(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		client := w.transport(Config{KeyStore: w.account("alice"), Password: password})
		rig.OK(t, client.Login(t.Context()))
		time.Sleep(time.Hour)
		w.before("/auth/renew", func() {
			if err := client.Logout(t.Context()); err != nil {
				t.Error(err)
			}
		})
		rig.Is(t, w.get(client), ErrLoginRequired)
		synctest.Wait()
		rig.Equal(t, []int{w.count("/auth/renew"), w.count("/auth/login")}, []int{1, 1})
	})
}

func TestLogoutMakesUpForOneThatFailed(t *testing.T) {
	a := newAPI(t, core.Config{})
	client := a.loggedIn()
	a.answer("/auth/logout", 500)
	rig.Contains(t, client.Logout(t.Context()), "500")
	a.on("/auth/logout", nil)
	rig.OK(t, errors.Join(client.Login(t.Context()), client.Logout(t.Context())))
	rig.Equal(t, a.sessions(), 0)
}

func TestLogoutOfATokenThatNoLongerVerifiesFailsOnce(t *testing.T) {
	a := newAPI(t, core.Config{})
	client := a.loggedIn()
	a.answer("/auth/logout", 401, "WWW-Authenticate", `OTJWT error="invalid_token"`)
	rig.Contains(t, client.Logout(t.Context()), "invalid_token")
	rig.OK(t, client.Logout(t.Context()))
}

func TestSignedRequestCanBeSentByAnotherClient(t *testing.T) {
	for _, mode := range modes {
		a := newAPI(t, core.Config{Mode: mode})
		client := a.loggedIn()
		a.expire()
		req := a.request("POST", "/x", newSpyBody("body"))
		rig.OK(t, client.Sign(req))
		echoed, err := do(a.Client().Transport, req)
		rig.OK(t, err)
		rig.Equal(t, echoed, "body")
	}
}

func TestHOTPWaitsForARequestThatIsAWindowBehind(t *testing.T) {
	a := newAPI(t, core.Config{Mode: core.ModeHOTP})
	client := a.loggedIn()
	arrived := make(chan struct{})
	a.on("/stuck", func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		a.on("/stuck", nil)
		close(arrived)
		testenv.Eventually(t, "a window of requests", func() bool { return a.count("/x") >= 63 })
		time.Sleep(50 * time.Millisecond) // time for more of them, were they not held back
		next.ServeHTTP(w, r)
	})
	stuck := make(chan error)
	go func() { _, err := do(client, a.request("GET", "/stuck", nil)); stuck <- err }()
	<-arrived
	for range 200 {
		rig.OK(t, a.get(client))
	}
	rig.OK(t, <-stuck)
	rig.Equal(t, a.count("/stuck"), 1)
}
