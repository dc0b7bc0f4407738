package core_test

import (
	"encoding/json"
	"os"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

type frozen struct {
	Secret, Key, OTPAuth, JWT0 string
	Records                    core.Records
}

// testdata/records-v1.json is frozen. It pins what a store's rows depend on:
// the derivation of keys from the master secret, their encryption and binding,
// the password hash, and the kid and sid of tokens that clients have saved.
func TestRecordsOfVersion1StillWork(t *testing.T) {
	data, err := os.ReadFile("testdata/records-v1.json")
	rig.OK(t, err)
	var old frozen
	rig.OK(t, json.Unmarshal(data, &old))
	key, err := protocol.ParseKey(old.Key)
	rig.OK(t, err)
	w := newWorld(t, core.Config{Secrets: core.NewSecrets(old.Secret)})
	rig.OK(t, w.store.Update(t.Context(), old.Records.Account.Subject, func(core.Records) (core.Change, error) {
		return core.Change{PutAccount: old.Records.Account, PutKeys: old.Records.Keys, PutSessions: old.Records.Sessions}, nil
	}))

	saved := rig.Signer{JWT0: old.JWT0, Key: wire.KeyBytes(key), Origin: origin, Now: w.clock.Now}
	rig.Equal(t, w.renew(&saved), passed)
	rig.Equal(t, w.identity(saved).Subject, old.Records.Account.Subject)
	w.session(key, password)
	rig.Equal(t, w.addDevice("demo", password, w.code(core.Enrollment{OTPAuth: old.OTPAuth}, 0)).Status, 201)
}
