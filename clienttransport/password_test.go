package clienttransport_test

import (
	"errors"
	"testing"
	"time"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestChangedPasswordIsNotSentWithANewlyRegisteredKey(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		store := w.account("alice")
		client := w.transport(Config{KeyStore: store, Password: password})
		w.before("/auth/password", sleep(time.Second))
		changed := inBackground(func() error { return client.ChangePassword(t.Context(), password, "alice's new one") })
		rig.OK(t, store.Save(t.Context(), Key{}))
		client.SetPassword("bob's password")
		w.before("/auth/register", sleep(2*time.Second))
		bob, err := client.Register(t.Context(), Registration{Username: "bob"})
		rig.OK(t, errors.Join(err, <-changed))
		rig.Equal(t, w.caller(client), bob.Subject)
	})
}
