package clienttransport_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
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
