package clienttransport_test

import (
	"context"
	"errors"
	"net/http"
	"runtime"
	"testing"
	"time"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// inTime fails the test unless call returns within the default Timeout, on the
// bubble's clock.
func inTime(t *testing.T, call func() error) error {
	t.Helper()
	select {
	case err := <-inBackground(call):
		return err
	case <-time.After(31 * time.Second):
		t.Fatal("the call hangs")
		return nil
	}
}

func TestLoginFunctionThatWaitsForItselfTimesOut(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		var client *Transport
		login := func(context.Context) (Grant, error) {
			return Grant{}, sendVia(client)(newGet(homeURL + "/own-login").WithContext(t.Context()))
		}
		client = w.transport(Config{Login: func(ctx context.Context) (Grant, error) { return login(ctx) }})
		err := inTime(t, func() error { return w.get(client) })
		rig.Is(t, err, context.DeadlineExceeded)
		rig.Contains(t, err, "Config.Login did not return", "pass it to any request")

		login = func(ctx context.Context) (Grant, error) { return Grant{}, client.Renew(ctx) }
		rig.Contains(t, w.get(client), "would wait for that same login")
		login = w.loginAs(new("alice"))
		rig.OK(t, w.get(client))
	})
}

func TestNoCallbackWedgesOrEndsTheProcess(t *testing.T) {
	for want, misbehave := range map[string]func(){
		"did not return in time": sleep(time.Hour),
		"panicked: oops":         func() { panic("oops") },
		"ended its goroutine":    runtime.Goexit,
	} {
		for _, c := range []struct{ callback, during string }{
			{"Config.Login", "Login"}, {"Load", "Login"}, {"Save", "Login"}, {"Config.Base", "Login"},
			{"Load", "Register"}, {"Save", "Register"}, {"Config.Base", "Register"},
			{"Config.Base", "Renew"}, {"Config.Base", "Logout"}, {"Config.Now", "Logout"},
		} {
			t.Run(c.callback+" "+want+" in "+c.during, func(t *testing.T) {
				inWorld(t, core.Config{DeviceKeyTTL: time.Hour}, func(t *testing.T, w *world) {
					defer time.Sleep(2 * time.Hour)
					armed := make(chan func(), 1)
					enter := func(callback string) {
						if callback == c.callback && len(armed) > 0 {
							(<-armed)()
						}
					}
					saved := KeyInMemory(Key{})
					if c.during != "Register" {
						saved = w.account("alice")
						time.Sleep(2 * time.Hour) // the key is due
					}
					cfg := Config{Password: password, KeyStore: &funcStore{
						func(ctx context.Context) (Key, error) { enter("Load"); return saved.Load(ctx) },
						func(ctx context.Context, key Key) error { enter("Save"); return saved.Save(ctx, key) },
					}}
					if c.callback == "Config.Login" {
						cfg = Config{Login: func(context.Context) (Grant, error) { enter("Config.Login"); return *w.grant("alice"), nil }}
					}
					cfg.Base = rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) { enter("Config.Base"); return w.RoundTrip(req) })
					cfg.Now = func() time.Time { enter("Config.Now"); return time.Now() }
					client := w.transport(cfg)
					call := map[string]func(context.Context) error{
						"Login": client.Login, "Renew": client.Renew, "Logout": client.Logout,
						"Register": func(ctx context.Context) error {
							_, err := client.Register(ctx, Registration{Username: "alice"})
							return err
						},
					}[c.during]
					if c.during == "Renew" || c.during == "Logout" {
						rig.OK(t, client.Login(t.Context()))
					}
					armed <- misbehave
					rig.Contains(t, inTime(t, func() error { return call(t.Context()) }), c.callback, want)
					rig.OK(t, call(t.Context()))
				})
			})
		}
	}
}

func TestLateGrantIsEndedButALateRenewalEndsNothing(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		defer time.Sleep(2 * time.Hour)
		delays := make(chan time.Duration, 2)
		delays <- time.Minute
		close(delays)
		client := w.transport(Config{Login: func(context.Context) (Grant, error) {
			defer time.Sleep(<-delays)
			return *w.grant("alice"), nil
		}})
		rig.Is(t, w.get(client), context.DeadlineExceeded)
		rig.OK(t, w.get(client))
		w.before("/auth/renew", sleep(31*time.Second))
		rig.Is(t, client.Renew(t.Context()), context.DeadlineExceeded)
		time.Sleep(time.Minute)
		rig.Equal(t, []int{w.sessions("alice"), w.count("/auth/logout")}, []int{1, 1})
	})
}

func TestBodyThatCrashesIsNotSent(t *testing.T) {
	for want, crash := range map[string]func(){"ended its goroutine": runtime.Goexit, "panicked: oops": func() { panic("oops") }} {
		t.Run(want, func(t *testing.T) {
			inWorld(t, core.Config{}, func(t *testing.T, w *world) {
				req, body := newPost(t.Context(), "/x", crash)
				req.ContentLength = -1 // so nothing else tells that a part is missing
				rig.Contains(t, sendVia(w.transport(Config{Grant: w.grant("alice")}))(req), "body's Read "+want)
				rig.Equal(t, []int{w.count("/x"), int(body.closed.Load())}, []int{0, 1})
			})
		})
	}
}

// stuckBody is like a server's request body, whose Close waits for its Read.
type stuckBody struct{}

func (stuckBody) Read([]byte) (int, error) { time.Sleep(time.Hour); return 0, errors.New("broken") }
func (stuckBody) Close() error             { time.Sleep(time.Hour); return nil }

func TestStuckBodyDoesNotOutlastTheDeadline(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		defer time.Sleep(2 * time.Hour)
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		req, _ := newPost(ctx, "/x", nil)
		req.Body = stuckBody{}
		client := w.transport(Config{Grant: w.grant("alice")})
		rig.Is(t, inTime(t, func() error { return sendVia(client)(req) }), context.DeadlineExceeded)
	})
}
