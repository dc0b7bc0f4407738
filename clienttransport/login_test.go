package clienttransport_test

import (
	"context"
	"errors"
	"net/http"
	"testing"
	"time"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// funcStore is a KeyStore whose methods a test can replace.
type funcStore struct {
	load func(context.Context) (Key, error)
	save func(context.Context, Key) error
}

func newFuncStore(s KeyStore) *funcStore                     { return &funcStore{s.Load, s.Save} }
func (s *funcStore) Load(ctx context.Context) (Key, error)   { return s.load(ctx) }
func (s *funcStore) Save(ctx context.Context, key Key) error { return s.save(ctx, key) }

func (w *world) subjectOf(username string) string {
	account, err := w.auth.AccountByUsername(context.Background(), username)
	w.ok(err)
	return account.Subject
}

// slowUpload begins a POST whose body ends after a second.
func slowUpload(t *testing.T, send func(*http.Request) error) <-chan error {
	req, _ := newPost(t.Context(), "/upload", sleep(time.Second))
	return inBackground(func() error { return send(req) })
}

func sendVia(via http.RoundTripper) func(*http.Request) error {
	return func(req *http.Request) error { _, err := do(via, req); return err }
}

func TestBodyThatOutlastsItsLoginIsNotSent(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		defer time.Sleep(time.Minute)
		subject := "alice"
		client := w.transport(Config{Login: w.loginAs(&subject)})
		rig.OK(t, client.Login(t.Context()))
		sent, signed := slowUpload(t, sendVia(client)), slowUpload(t, client.Sign)
		rig.OK(t, client.Logout(t.Context()))
		whileLoggedOut := slowUpload(t, sendVia(client))
		subject = "bob"
		rig.OK(t, client.Login(t.Context()))
		for _, result := range []<-chan error{sent, signed, whileLoggedOut} {
			rig.Is(t, <-result, ErrLoginRequired)
		}
		rig.Equal(t, w.count("/upload"), 0)
		rig.Equal(t, w.caller(client), "bob")
	})
}

func TestUnusedGrantIsNotResumedAfterAFailedLogout(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		offline := errors.New("offline")
		network := offline
		client := w.transport(Config{Grant: w.grant("alice"), Login: w.loginAs(new("bob")), Base: rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
			if network != nil {
				return nil, network
			}
			return w.RoundTrip(req)
		})})
		rig.Is(t, client.Logout(t.Context()), offline)
		network = nil
		rig.OK(t, client.Login(t.Context()))
		rig.Equal(t, w.caller(client), "bob")
		rig.OK(t, client.Logout(t.Context()))
		rig.Equal(t, w.sessions("alice")+w.sessions("bob"), 0)
	})
}

func TestRedirectIsNotFollowedUnderTheNextLogin(t *testing.T) {
	for _, belowAnother := range []bool{false, true} {
		inWorld(t, core.Config{}, func(t *testing.T, w *world) {
			subject := "alice"
			client := w.transport(Config{Login: w.loginAs(&subject)})
			via := client
			if belowAnother {
				via = w.transport(Config{BaseURL: furtherURL, Login: w.loginAs(&subject), Base: client})
			}
			rig.OK(t, sendVia(via)(newGet(homeURL+"/moved")))
			follower := &http.Client{Transport: via, CheckRedirect: func(*http.Request, []*http.Request) error {
				subject = "bob"
				return errors.Join(client.Logout(t.Context()), client.Login(t.Context()))
			}}
			resp, err := follower.Get(homeURL + "/moved")
			if err == nil {
				rig.OK(t, resp.Body.Close())
			}
			rig.Is(t, err, ErrLoginRequired)
			rig.Equal(t, w.count("/x"), 1)
		})
	}
}

func TestRequestIsNotRetriedAsAnotherSubject(t *testing.T) {
	for _, source := range []string{"Config.Login", "Config.Grant", "KeyStore"} {
		inWorld(t, core.Config{}, func(t *testing.T, w *world) {
			store, bobs := w.account("alice"), w.account("bob")
			alice, bob := w.subjectOf("alice"), w.subjectOf("bob")
			subject := alice
			cfg := Config{Login: w.loginAs(&subject)}
			switch source {
			case "Config.Grant":
				cfg.Grant = w.grant(alice)
			case "KeyStore":
				cfg = Config{KeyStore: store, Password: password}
			}
			client := w.transport(cfg)
			if cfg.Grant == nil {
				rig.Equal(t, w.caller(client), alice)
			}
			key, err := bobs.Load(t.Context())
			subject = bob
			rig.OK(t, errors.Join(err, store.Save(t.Context(), key), w.auth.EndSessions(t.Context(), alice)))
			rig.Is(t, w.get(client), ErrLoginRequired)
			rig.Equal(t, w.caller(client), bob)
			rig.Equal(t, w.sessions(bob), 1)
		})
	}
}

func TestLoginSucceedsAsAnotherSubject(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		client := w.transport(Config{Grant: w.grant("alice"), Login: w.loginAs(new("bob"))})
		time.Sleep(time.Hour)
		rig.OK(t, errors.Join(w.auth.EndSessions(t.Context(), "alice"), client.Login(t.Context())))
		rig.Equal(t, w.caller(client), "bob")
	})
}

func TestRegisterBeginsANewLogin(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		defer time.Sleep(time.Minute)
		store := w.account("alice")
		client := w.transport(Config{KeyStore: store, Password: password})
		rig.OK(t, errors.Join(client.Login(t.Context()), store.Save(t.Context(), Key{})))
		alices := slowUpload(t, sendVia(client))
		bob, err := client.Register(t.Context(), Registration{Username: "bob"})
		rig.OK(t, err)
		rig.Equal(t, w.caller(client), bob.Subject)
		rig.Is(t, <-alices, ErrLoginRequired)
		rig.OK(t, client.Logout(t.Context()))
		rig.Equal(t, w.sessions(w.subjectOf("alice"))+w.sessions(bob.Subject), 0)
	})
}

func TestTwoRegistrationsAtOnceLoseNoKey(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		defer time.Sleep(time.Minute)
		client := w.transport(Config{KeyStore: KeyInMemory(Key{}), Password: password})
		w.before("/auth/register", sleep(time.Second))
		first := inBackground(func() error { _, err := client.Register(t.Context(), Registration{Username: "alice"}); return err })
		_, err := client.Register(t.Context(), Registration{Username: "bob"})
		rig.Is(t, err, ErrKeyExists)
		rig.OK(t, <-first)
	})
}

func TestLateChangeOfPasswordLeavesTheNextUsersAlone(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		store, bobs := newFuncStore(w.account("alice")), w.account("bob")
		client := w.transport(Config{KeyStore: store, Password: password, Base: rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
			if req.URL.Path == "/auth/password" {
				defer time.Sleep(time.Second)
			}
			return w.RoundTrip(req)
		})})
		changed := inBackground(func() error { return client.ChangePassword(t.Context(), password, "alice's new one") })
		rig.OK(t, client.Logout(t.Context()))
		store.load = bobs.Load
		client.SetPassword(password)
		rig.OK(t, errors.Join(<-changed, client.Login(t.Context())))
	})
}

func TestOvertakenLoginDoesNotSendTheNextUsersPassword(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		alices := w.account("alice")
		store := &funcStore{load: func(ctx context.Context) (Key, error) { time.Sleep(time.Second); return alices.Load(ctx) }}
		client := w.transport(Config{KeyStore: store, Password: password})
		waiting := inBackground(func() error { return w.get(client) })
		rig.OK(t, client.Logout(t.Context()))
		client.SetPassword("bob's password")
		rig.Is(t, <-waiting, ErrLoginRequired)
		time.Sleep(time.Minute)
		rig.Equal(t, w.count("/auth/login"), 0)
	})
}

func TestGrantIsThereBeforeTheFirstRequest(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		given := w.grant("alice")
		client := w.transport(Config{Grant: given})
		grant, ok := client.Grant()
		rig.Equal(t, ok && grant == *given, true)
		rig.OK(t, client.Logout(t.Context()))
		_, ok = client.Grant()
		rig.Equal(t, ok, false)
	})
}
