package clienttransport_test

import (
	"errors"
	"testing"
	"time"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestLateRegistrationLeavesTheNextUsersKeyAlone(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		store := KeyInMemory(Key{})
		bobs, err := w.account("bob").Load(t.Context())
		rig.OK(t, err)
		client := w.transport(Config{KeyStore: store, Password: password})
		w.before("/auth/register", sleep(time.Second))
		registered := inBackground(func() error { _, err := client.Register(t.Context(), Registration{Username: "alice"}); return err })
		rig.OK(t, errors.Join(client.Logout(t.Context()), store.Save(t.Context(), bobs)))
		client.SetPassword(password)
		rig.OK(t, client.Login(t.Context()))
		err = <-registered
		rig.Equal(t, w.caller(client), w.subjectOf("bob"))
		rig.Is(t, err, ErrKeyExists)
	})
}
