package core_test

import (
	"encoding/base32"
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/pquerna/otp"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func TestListAndRevokeKeys(t *testing.T) {
	w := newWorld(t, core.Config{Limits: core.Limits{KeysPerSubject: 2}})
	e, stranger := w.register("demo"), w.register("other")
	w.clock.Advance(time.Minute)
	second := w.addDevice("demo", password, w.code(e, 0)).asKey()
	rig.Equal(t, w.addDevice("demo", password, w.code(e, 30*time.Second)).code, core.CodeTooManyKeys)
	mine, lost := w.session(e.Key, password), w.session(second, password)

	var list wire.KeyList
	rig.OK(t, json.Unmarshal(w.serve("GET", "/auth/keys", "", mine.Sign("GET", "/auth/keys", "")).Body, &list))
	rig.Equal(t, list.Keys, []core.KeyInfo{
		{ID: e.Key.ID(), Kind: core.KeyDevice, Label: "first", Created: w.clock.Now().Add(-time.Minute).UTC(), Current: true},
		{ID: second.ID(), Kind: core.KeyDevice, Created: w.clock.Now().UTC()},
	})
	rig.Equal(t, w.serve("GET", "/auth/keys", "", "").code, core.CodeMissingToken)

	revoke := func(key core.Key, password string) core.Code {
		return w.postSigned(mine, "/keys/revoke", wire.RevokeRequest{KeyID: key.ID(), Password: password}).code
	}
	rig.Equal(t, revoke(second, "wrong password"), core.CodeInvalidCredentials)
	rig.Equal(t, revoke(stranger.Key, password), core.CodeInvalidRequest)
	rig.Equal(t, w.use(lost), passed)
	rig.Equal(t, revoke(second, password), passed)
	rig.Equal(t, []core.Code{w.use(mine), w.use(lost), w.login(second, password).code}, []core.Code{passed, core.CodeSessionEnded, core.CodeInvalidCredentials})
	w.session(stranger.Key, password)
}

// successor logs in with a key that is due to be changed.
func (w *world) successor(key core.Key) core.Key {
	w.Helper()
	r := w.login(key, password)
	rig.Equal(w, r.Status, 409)
	rig.Equal(w, r.code, core.CodeRotateKey)
	salt, _ := wire.Decode(r.problem.Salt)
	return wire.RawKey(r.problem.KeyID, wire.NextKey(wire.KeyBytes(key), salt))
}

func TestDeviceKeyChange(t *testing.T) {
	w := newWorld(t, core.Config{})
	e, service := w.register("demo"), w.serviceKey(core.ServiceKey{Subject: "job"})
	w.clock.Advance(30*day - time.Second)
	old := w.session(e.Key, password)
	w.clock.Advance(time.Second)
	w.session(service, "")
	rig.Equal(t, w.login(e.Key, "wrong password").problem.Salt, "")

	next := w.successor(e.Key)
	rig.Equal(t, rig.Parallel(8, func(int) string { return w.successor(e.Key).Export() }), map[string]int{next.Export(): 8})
	rig.Equal(t, w.login(next, "wrong password").code, core.CodeInvalidCredentials)
	rig.Equal(t, w.use(old), passed)

	w.session(next, password)
	rotated := w.events[len(w.events)-2]
	rig.Equal(t, []string{string(rotated.Kind), rotated.OldKeyID, rotated.KeyID}, []string{"key_rotated", e.Key.ID(), next.ID()})
	rig.Equal(t, []core.Code{w.use(old), w.login(e.Key, password).code}, []core.Code{core.CodeSessionEnded, core.CodeInvalidCredentials})
	keys := w.records(e.Subject).Keys
	rig.Equal(t, []any{len(keys), len(keys[0].Salt), keys[0].Label}, []any{1, 0, "first"})
	w.session(next, password)
	w.clock.Advance(30 * day)
	w.session(w.successor(next), password)
}

func TestRevokingEitherHalfOfAKeyChangeRevokesBoth(t *testing.T) {
	for half := range 2 {
		w := newWorld(t, core.Config{})
		e := w.register("demo")
		w.clock.Advance(30 * day)
		keys := []core.Key{e.Key, w.successor(e.Key)}
		listed, err := w.Keys(t.Context(), e.Subject)
		rig.OK(t, err)
		rig.Equal(t, len(listed), 1)
		rig.OK(t, w.RevokeKey(t.Context(), e.Subject, keys[half].ID()))
		for _, key := range keys {
			rig.Equal(t, w.login(key, password).code, core.CodeInvalidCredentials)
		}
	}
}

func TestStoreHoldsNoUsableSecret(t *testing.T) {
	w := newWorld(t, core.Config{})
	victim, thief := w.register("victim"), w.register("thief")
	uri, err := otp.NewKeyFromURL(victim.OTPAuth)
	rig.OK(t, err)
	stored := w.records(victim.Subject)
	authenticator, err := base32.StdEncoding.DecodeString(uri.Secret())
	rig.OK(t, err)
	rig.Lacks(t, fmt.Sprintf("%s %s", stored.Keys[0].Sealed, stored.Account.SealedAuthenticator), string(wire.KeyBytes(victim.Key)), string(authenticator), uri.Secret())

	// Someone who can write rows still cannot move their own secrets to another.
	own := w.records(thief.Subject)
	write := func(subject string, c core.Change) {
		rig.OK(t, w.store.Update(t.Context(), subject, func(core.Records) (core.Change, error) { return c, nil }))
	}
	stored.Keys[0].Sealed, stored.Account.SealedAuthenticator = own.Keys[0].Sealed, own.Account.SealedAuthenticator
	write(victim.Subject, core.Change{PutAccount: stored.Account, PutKeys: stored.Keys})
	rig.Equal(t, w.login(wire.RawKey(victim.Key.ID(), wire.KeyBytes(thief.Key)), password).code, core.CodeUnavailable)
	rig.Equal(t, w.addDevice("victim", password, w.code(thief, 0)).code, core.CodeUnavailable)
	own.Keys[0].Kind = core.KeyService
	write(thief.Subject, core.Change{PutKeys: own.Keys})
	rig.Equal(t, w.login(thief.Key, "").code, core.CodeUnavailable)
	own.Keys[0].Kind, own.Keys[0].Subject = core.KeyDevice, victim.Subject
	write(thief.Subject, core.Change{DeleteKeys: []string{thief.Key.ID()}})
	write(victim.Subject, core.Change{PutKeys: own.Keys})
	rig.Equal(t, w.login(thief.Key, password).code, core.CodeUnavailable)
}

func TestChangingTheMasterSecretLogsNobodyOut(t *testing.T) {
	old, next := core.GenerateSecret(), core.GenerateSecret()
	w := newWorld(t, core.Config{Secrets: core.NewSecrets(old)})
	e := w.register("demo")
	signers := []rig.Signer{w.session(e.Key, password), w.signer()}
	for i := range 1500 { // more than one page
		w.serviceKey(core.ServiceKey{Subject: fmt.Sprint("job", i)})
	}
	reading, writing, done := w.peer(old, next), w.peer(next, old), w.peer(next)
	for i := range signers {
		rig.Equal(t, writing.use(signers[i]), passed)
		rig.Equal(t, writing.renew(&signers[i]), passed)
		rig.Equal(t, reading.use(signers[i]), passed)
		rig.Equal(t, done.use(signers[i]), core.CodeUnavailable) // too early, but nobody is logged out
	}
	_, err := done.Reencrypt(t.Context())
	rig.Contains(t, err, "not in Config.Secrets")
	for _, want := range []int{1503, 0} {
		changed, err := writing.Reencrypt(t.Context())
		rig.OK(t, err)
		rig.Equal(t, changed, want)
	}
	for _, s := range signers {
		rig.Equal(t, []core.Code{done.use(s), done.renew(&s)}, []core.Code{passed, passed})
	}
	done.session(e.Key, password)
	rig.Equal(t, done.addDevice("demo", password, w.code(e, 0)).Status, 201)
}
