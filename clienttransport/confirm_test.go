package clienttransport_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func (w *world) sensitive(via http.RoundTripper, origin string) error {
	_, err := do(via, newGet(origin+"/sensitive"))
	return err
}

// oldLogin logs a client in, and waits until that is too long ago.
func (w *world) oldLogin(cfg Config) *Transport {
	client := w.transport(cfg)
	w.ok(w.get(client))
	time.Sleep(2 * maxLoginAge)
	return client
}

func sessionOf(client *Transport) string {
	grant, _ := client.Grant()
	return wire.SessionID(grant.Token)
}

// confirmation is what an application's own login would hand the client.
func (w *world) confirmation(client *Transport) Grant {
	grant, err := w.auth.Confirm(context.Background(), w.caller(client), sessionOf(client), time.Now())
	w.ok(err)
	return grant
}

// inBothWays runs test in each mode, for Confirm and for UseConfirmation.
func inBothWays(t *testing.T, test func(t *testing.T, w *world, client *Transport, confirm func() error)) {
	for _, mode := range modes {
		server := core.Config{Mode: mode, FreshLogin: true, Origins: []string{homeURL, furtherURL}, Secrets: core.NewSecrets(core.GenerateSecret())}
		t.Run(string(mode)+" with a password", func(t *testing.T) {
			inWorld(t, server, func(t *testing.T, w *world) {
				client := w.oldLogin(Config{KeyStore: w.account("demo"), Password: password, Origins: []string{furtherURL}})
				test(t, w, client, func() error { return client.Confirm(t.Context(), password, "") })
			})
		})
		t.Run(string(mode)+" with a grant", func(t *testing.T) {
			inWorld(t, server, func(t *testing.T, w *world) {
				client := w.oldLogin(Config{Login: w.loginAs(new("alice")), Origins: []string{furtherURL}})
				grant := w.confirmation(client)
				test(t, w, client, func() error { return client.UseConfirmation(t.Context(), grant) })
			})
		})
	}
}

func TestConfirmationCuresLoginTooOldAndNothingElseDoes(t *testing.T) {
	inBothWays(t, func(t *testing.T, w *world, client *Transport, confirm func() error) {
		before, _ := client.Grant()
		rig.Is(t, w.sensitive(client, homeURL), ErrLoginTooOld)
		rig.Is(t, w.sensitive(client, furtherURL), ErrLoginTooOld)
		after, _ := client.Grant()
		rig.Equal(t, []any{w.count("/sensitive"), after == before}, []any{2, true})

		for range 2 { // the same grant again must not start its hotp counters again
			rig.OK(t, errors.Join(confirm(), w.sensitive(client, homeURL), w.sensitive(client, furtherURL)))
		}
		rig.OK(t, errors.Join(client.Renew(t.Context()), w.sensitive(client, homeURL)))
		after, _ = client.Grant()
		rig.Equal(t, []any{w.count("/sensitive"), after.Key, sessionOf(client)}, []any{7, before.Key, wire.SessionID(before.Token)})
	})
}

func TestEarlierRenewalDoesNotReplaceAConfirmation(t *testing.T) {
	inBothWays(t, func(t *testing.T, w *world, client *Transport, confirm func() error) {
		w.before("/auth/renew", sleep(time.Second))
		earlier := inBackground(func() error { return client.Renew(t.Context()) })
		rig.OK(t, confirm())
		confirmed, _ := client.Grant()
		// One that begins now still gets a token of its own.
		rig.OK(t, errors.Join(client.Renew(t.Context()), <-earlier, w.sensitive(client, homeURL)))
		now, _ := client.Grant()
		rig.Equal(t, now == confirmed, false)
	})
}

// holdAnswer returns a Base that runs meanwhile once, between the server's answer
// on path and its arrival.
func (w *world) holdAnswer(path string, meanwhile func()) http.RoundTripper {
	var held atomic.Bool
	return rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
		resp, err := w.RoundTrip(req)
		if req.URL.Path == path && !held.Swap(true) {
			meanwhile()
		}
		return resp, err
	})
}

func TestLateConfirmationStaysWithItsLoginAndSession(t *testing.T) {
	for name, change := range map[string]func(*world, *Transport) error{
		"logout": func(_ *world, client *Transport) error { return client.Logout(context.Background()) },
		"next login": func(_ *world, client *Transport) error {
			return errors.Join(client.Logout(context.Background()), client.Login(context.Background()))
		},
		"next session": func(w *world, client *Transport) error {
			return errors.Join(w.auth.EndSession(context.Background(), sessionOf(client)), w.get(client))
		},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, core.Config{FreshLogin: true}, func(t *testing.T, w *world) {
				var client *Transport
				var want Grant
				client = w.oldLogin(Config{KeyStore: w.account("demo"), Password: password, Base: w.holdAnswer("/auth/confirm", func() {
					rig.OK(t, change(w, client))
					want, _ = client.Grant()
				})})
				rig.Is(t, client.Confirm(t.Context(), password, ""), ErrLoginRequired)
				got, _ := client.Grant()
				rig.Equal(t, got == want, true)
			})
		})
	}
}

func TestConfirmRepeatsNoPasswordOrCode(t *testing.T) {
	var deny atomic.Bool
	server := core.Config{FreshLogin: true, ConfirmNeedsCode: true, Authorize: func(context.Context, *core.Access) error {
		if deny.Swap(false) {
			return core.ErrDenied
		}
		return nil
	}}
	inWorld(t, server, func(t *testing.T, w *world) {
		ctx, client := t.Context(), w.transport(Config{KeyStore: KeyInMemory(Key{}), Password: password})
		enrollment, err := client.Register(ctx, Registration{Username: "demo"})
		rig.OK(t, err)
		uri, err := otp.NewKeyFromURL(enrollment.OTPAuth)
		rig.OK(t, err)
		code := func() string {
			time.Sleep(time.Minute)
			digits, err := totp.GenerateCode(uri.Secret(), time.Now())
			rig.OK(t, err)
			return digits
		}
		rig.Contains(t, client.Confirm(ctx, password, ""), "code is required")
		rig.Is(t, client.Confirm(ctx, "mistyped", code()), ErrInvalidCredentials)
		rig.Is(t, client.Confirm(ctx, password, "1"), ErrInvalidCredentials)
		rig.OK(t, errors.Join(w.get(client), client.Renew(ctx)))
		rig.Is(t, w.sensitive(client, homeURL), ErrLoginTooOld)
		rig.Equal(t, []int{w.count("/auth/confirm"), w.count("/auth/login")}, []int{3, 1})

		// This refusal comes before the server looks at either.
		rig.OK(t, w.auth.ExpireTokens(ctx, enrollment.Subject))
		rig.OK(t, errors.Join(client.Confirm(ctx, password, code()), w.sensitive(client, homeURL)))
		rig.Equal(t, w.count("/auth/confirm"), 5)

		// This one comes after it has spent the code.
		deny.Store(true)
		rig.Is(t, client.Confirm(ctx, password, code()), ErrLoginRequired)
		synctest.Wait()
		rig.Equal(t, []int{w.count("/auth/confirm"), w.count("/auth/login")}, []int{6, 1})
		rig.OK(t, w.get(client))
	})
}

func TestConfirmIsNotRepeatedAfterItsCopyHasArrived(t *testing.T) {
	inWorld(t, core.Config{FreshLogin: true}, func(t *testing.T, w *world) {
		twice := rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
			if req.URL.Path == "/auth/confirm" {
				first := req.Clone(req.Context())
				first.Body, _ = req.GetBody()
				_, err := do(w, first)
				rig.Is(t, err, ErrInvalidCredentials)
			}
			return w.RoundTrip(req)
		})
		client := w.transport(Config{KeyStore: w.account("demo"), Password: password, Base: twice})
		rig.Is(t, client.Confirm(t.Context(), "mistyped", ""), ErrTokenReplayed)
		rig.Equal(t, w.count("/auth/confirm"), 2)
	})
}

func TestUseConfirmationRefusesOtherGrantsAndLosesNothing(t *testing.T) {
	inWorld(t, core.Config{FreshLogin: true}, func(t *testing.T, w *world) {
		store := w.account("demo")
		client := w.oldLogin(Config{KeyStore: store, Password: password})
		good := w.confirmation(client)
		changed := func(change func(*Grant)) Grant {
			grant := good
			change(&grant)
			return grant
		}
		before, _ := client.Grant()
		for _, c := range []struct {
			cause string
			grant Grant
		}{
			{"another subject", w.confirmation(w.transport(Config{Grant: w.grant("bob")}))},
			{"or session", w.confirmation(w.transport(Config{KeyStore: store, Password: password}))},
			{"has a key", changed(func(g *Grant) { g.Key = w.grant("bob").Key })},
			{"invalid_token", changed(func(g *Grant) { g.Token = g.Token[:strings.LastIndex(g.Token, ".")+1] + strings.Repeat("A", 43) })},
			{"token_type", Grant{}},
		} {
			rig.Contains(t, client.UseConfirmation(t.Context(), c.grant), c.cause)
			after, _ := client.Grant()
			rig.Equal(t, after == before, true)
			rig.Is(t, w.sensitive(client, homeURL), ErrLoginTooOld)
		}
		rig.OK(t, errors.Join(client.UseConfirmation(t.Context(), good), w.sensitive(client, homeURL), client.Logout(t.Context())))
		rig.Is(t, client.UseConfirmation(t.Context(), good), ErrLoginRequired)
	})
}

func TestPasswordIsNotSentAfterLogout(t *testing.T) {
	inWorld(t, core.Config{FreshLogin: true}, func(t *testing.T, w *world) {
		var client *Transport
		var armed atomic.Bool
		client = w.oldLogin(Config{KeyStore: w.account("demo"), Password: password, Now: func() time.Time {
			if armed.Swap(false) { // Confirm has taken hold of the session
				rig.OK(t, client.Logout(t.Context()))
			}
			return time.Now()
		}})
		armed.Store(true)
		rig.Is(t, client.Confirm(t.Context(), password, ""), ErrLoginRequired)
		rig.Equal(t, w.count("/auth/confirm"), 0)
	})
}
