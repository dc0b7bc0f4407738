package clienttransport_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// Once Logout has returned, the store is the next user's.
func TestSlowSaveDoesNotOverwriteTheNextUsersKey(t *testing.T) {
	for _, cause := range []string{"a change of key", "Register"} {
		t.Run(cause, func(t *testing.T) {
			inWorld(t, core.Config{DeviceKeyTTL: time.Hour}, func(t *testing.T, w *world) {
				disk := KeyInMemory(Key{})
				if cause != "Register" {
					disk = w.account("alice")
					time.Sleep(2 * time.Hour)
				}
				bobs, err := w.account("bob").Load(t.Context())
				rig.OK(t, err)
				store := &funcStore{disk.Load, func(ctx context.Context, key Key) error {
					time.Sleep(time.Second)
					return errors.Join(ctx.Err(), disk.Save(ctx, key))
				}}
				client := w.transport(Config{KeyStore: store, Password: password})
				inBackground(func() error {
					if cause != "Register" {
						return w.get(client)
					}
					_, err := client.Register(t.Context(), Registration{Username: "alice"})
					return err
				})
				rig.OK(t, errors.Join(client.Logout(t.Context()), disk.Save(t.Context(), bobs)))
				client.SetPassword(password)
				time.Sleep(time.Minute)
				rig.OK(t, client.Login(t.Context()))
				rig.Equal(t, w.caller(client), w.subjectOf("bob"))
			})
		})
	}
}

func TestChangeOfKeyThatLogoutOvertakesSavesNothing(t *testing.T) {
	inWorld(t, core.Config{DeviceKeyTTL: time.Hour}, func(t *testing.T, w *world) {
		disk := w.account("alice")
		time.Sleep(2 * time.Hour)
		bobs, err := w.account("bob").Load(t.Context())
		rig.OK(t, err)
		var loads atomic.Int64
		client := w.transport(Config{Password: password, KeyStore: &funcStore{func(ctx context.Context) (Key, error) {
			key, err := disk.Load(ctx)
			if loads.Add(1) == 2 { // the look before the new key is saved
				time.Sleep(time.Second)
			}
			return key, err
		}, disk.Save}})
		inBackground(func() error { return w.get(client) })
		rig.Equal(t, loads.Load(), 2)
		rig.OK(t, errors.Join(client.Logout(t.Context()), disk.Save(t.Context(), bobs)))
		time.Sleep(time.Minute)
		saved, err := disk.Load(t.Context())
		rig.OK(t, err)
		rig.Equal(t, saved.ID(), bobs.ID())
	})
}

func TestNothingIsSignedOnceLogoutHasBeenCalled(t *testing.T) {
	for name, sign := range map[string]func(*Transport) error{
		"Sign": func(client *Transport) error { return client.Sign(newGet(homeURL + "/x")) },
		"SignURL": func(client *Transport) error {
			_, err := client.SignURL(context.Background(), homeURL+"/x")
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, core.Config{}, func(t *testing.T, w *world) {
				var client *Transport
				var armed atomic.Bool
				client = w.transport(Config{Grant: w.grant("alice"), Now: func() time.Time {
					if armed.Swap(false) { // the call has taken hold of the session
						rig.OK(t, client.Logout(t.Context()))
					}
					return time.Now()
				}})
				rig.OK(t, client.Login(t.Context()))
				armed.Store(true)
				rig.Is(t, sign(client), ErrLoginRequired)
			})
		})
	}
}

// They would make do with the old token if the renewal had merely failed. There
// are many, so that some run while Logout is still waking the others.
func TestCallsThatWaitForAnEarlyRenewalFailAtLogout(t *testing.T) {
	inWorld(t, core.Config{TokenTTL: 4 * time.Minute}, func(t *testing.T, w *world) {
		defer time.Sleep(time.Minute)
		client := w.transport(Config{Grant: w.grant("alice")})
		rig.OK(t, client.Login(t.Context()))
		time.Sleep(200 * time.Second)
		w.before("/auth/renew", sleep(time.Second))
		results := make(chan error, 4000)
		for range cap(results) {
			go func() { results <- client.Login(t.Context()) }()
		}
		synctest.Wait()
		rig.OK(t, client.Logout(t.Context()))
		for range cap(results) {
			rig.Is(t, <-results, ErrLoginRequired)
		}
	})
}
