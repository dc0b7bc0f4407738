package core_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"image/png"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func TestRegisterAndLogIn(t *testing.T) {
	w := newWorld(t, core.Config{})
	cfg := w.cfg
	cfg.Limits.PasswordKiB = 0
	w.open(cfg)
	profile := json.RawMessage(`{"name":"\u003cb\u003e"}`)
	r := w.post("/register", wire.RegisterRequest{Username: "Demo", Password: password, Profile: profile})
	rig.Equal(t, r.Header.Get("Cache-Control"), "no-store")
	rig.Contains(t, r.key.OTPAuth, "otpauth://totp/api.example.com:demo?", "algorithm=SHA1", "digits=6", "period=30")
	_, err := png.Decode(bytes.NewReader(r.key.OTPAuthPNG))
	rig.OK(t, err)
	rig.Contains(t, w.records(r.key.Subject).Account.PasswordHash, "$argon2id$v=19$m=19456,t=2,p=1$")

	cfg.Limits.PasswordKiB = 8 // a hash keeps its own cost
	w.open(cfg)
	rig.Equal(t, w.identity(w.session(r.asKey(), password)).Subject, r.key.Subject)
	account, err := w.AccountByUsername(t.Context(), " DEMO ")
	rig.OK(t, err)
	rig.Equal(t, account, core.Account{Subject: r.key.Subject, Username: "demo", Profile: profile, Created: w.clock.Now().UTC()})
	_, err = w.Account(t.Context(), "nobody")
	rig.Is(t, err, core.ErrNotFound)
}

func TestMalformedBodiesNameTheField(t *testing.T) {
	w := newWorld(t, core.Config{})
	long := strings.Repeat("x", 20_000)
	for _, c := range [][3]string{
		{"/register", `{"password":"password1"}`, "username is required"},
		{"/register", `{"username":"a b","password":"password1"}`, "username must be"},
		{"/register", `{"username":"a\u202e","password":"password1"}`, "username must be"},
		{"/register", `{"username":"` + long + `","password":"password1"}`, "username must be"},
		{"/register", `{"username":"a","password":"short"}`, "password must have"},
		{"/register", `{"username":"a","password":"` + long + `"}`, "password must be"},
		{"/register", `{"username":"a","password":12345678}`, "password must be a string"},
		{"/register", `{"username":"a","password":"password` + "\xe9" + `"}`, "not UTF-8"},
		{"/register", `{"username":"a","password":"password1","profile":[]}`, "profile"},
		{"/register", `{"username":"a","password":"password1","profile":{"a":"` + long + `"}}`, "profile"},
		{"/register", `{"username":"a","password":"password1","label":"a\u0000"}`, "label"},
		{"/register", `{"username":"a","password":"password\ud800"}`, "valid UTF-8"},
		{"/register", `{} {}`, "one JSON object"},
		{"/login", `{"proof":"x"}`, "key_id"},
		{"/login", `{"key_id":"x","proof":"x"}`, "proof"},
		{"/login", `{"cookie":"yes"}`, "cookie"},
		{"/keys", `{"username":"a","password":"b"}`, "code"},
	} {
		r := w.serve("POST", "/auth"+c[0], c[1], "")
		rig.Equal(t, r.code, core.CodeInvalidRequest)
		rig.Contains(t, r.problem.Detail, c[2])
		rig.Lacks(t, string(r.Body)+w.log.String(), "password1", "12345678")
	}
}

func TestRegisterAgainUntilTheFirstLogin(t *testing.T) {
	w := newWorld(t, core.Config{})
	lost := w.register("demo")
	again := func(password string) core.Code {
		return w.post("/register", wire.RegisterRequest{Username: "demo", Password: password}).code
	}
	rig.Equal(t, again("another password"), core.CodeUsernameTaken)
	kept := w.register("demo")
	rig.Equal(t, kept.Subject, lost.Subject)
	rig.Equal(t, w.login(lost.Key, password).code, core.CodeInvalidCredentials)
	rig.Equal(t, w.addDevice("demo", password, w.code(lost, 0)).code, core.CodeInvalidCredentials)

	w.store.beforeUpdate.set(func() { w.session(kept.Key, password) })
	rig.Equal(t, again(password), core.CodeUsernameTaken)
	rig.Equal(t, again(password), core.CodeUsernameTaken)
	w.session(kept.Key, password)
}

func TestRegisterIsNoPasswordOracle(t *testing.T) {
	w := newWorld(t, core.Config{})
	w.register("demo")
	got := rig.Parallel(20, func(i int) core.Code {
		return w.post("/register", wire.RegisterRequest{Username: "demo", Password: fmt.Sprint("guess number ", i)}).code
	})
	rig.Equal(t, got, map[core.Code]int{core.CodeUsernameTaken: 10, core.CodeRateLimited: 10})
}

func TestApplicationDecidesWhoRegisters(t *testing.T) {
	w := newWorld(t, core.Config{AuthorizeRegistration: func(_ context.Context, account core.Account) error {
		return map[string]error{"stranger": core.ErrDenied, "unlucky": io.ErrUnexpectedEOF}[account.Username]
	}})
	for username, status := range map[string]int{"Stranger": 403, "unlucky": 503, "invited": 201} {
		rig.Equal(t, w.post("/register", wire.RegisterRequest{Username: username, Password: password}).Status, status)
		_, err := w.AccountByUsername(t.Context(), username)
		rig.Equal(t, err == nil, status == 201)
	}
}

func TestGuessesAtACodeAreCappedForTheDay(t *testing.T) {
	w := newWorld(t, core.Config{})
	e := w.register("demo")
	guesses := 0
	for range 24 * 60 {
		if w.addDevice("demo", password, w.code(e, time.Hour)).code == core.CodeInvalidCredentials {
			guesses++
			rig.Equal(t, w.events[len(w.events)-1].Subject, e.Subject)
		}
		w.clock.Advance(time.Minute)
	}
	rig.Equal(t, guesses, 30)
	rig.Equal(t, w.addDevice("demo", password, w.code(e, 0)).Status, 201)
}

func TestTwoRegistrationsOfOneName(t *testing.T) {
	w := newWorld(t, core.Config{})
	w.store.beforeUpdate.set(func() { w.register("demo") })
	rig.Equal(t, w.post("/register", wire.RegisterRequest{Username: "demo", Password: "another password"}).code, core.CodeUsernameTaken)
}

func TestAddressLimitCountsIPv6ByNetwork(t *testing.T) {
	w := newWorld(t, core.Config{Limits: core.Limits{AttemptsPerMinute: 1}})
	for _, path := range []string{"/register", "/keys"} {
		for i, addr := range []string{"[2001:db8:0:1::1]:1", "[2001:db8:0:2::1]:1", "[2001:db8:0:1::2]:1"} {
			w.addr = addr
			rig.Equal(t, w.post(path, nil).code == core.CodeRateLimited, i == 2)
		}
	}
}

func TestLoginProof(t *testing.T) {
	w := newWorld(t, core.Config{})
	e := w.register("demo")
	good := w.loginRequest(e.Key, password)
	rig.Equal(t, w.post("/login", good).code, passed)
	rig.Equal(t, w.post("/login", good).code, core.CodeInvalidCredentials)
	rig.Equal(t, w.login(e.Key, "").code, core.CodeInvalidCredentials)

	c := rig.Signer{Now: w.clock.Now}.Factor(wire.FormEmpty)
	good.Proof = wire.LoginProof(wire.KeyBytes(e.Key), "https://other.example", e.Key.ID(), c).Encode()
	rig.Equal(t, w.post("/login", good).code, core.CodeInvalidCredentials)

	stale := w.loginRequest(e.Key, password)
	w.clock.Advance(time.Hour)
	early := w.loginRequest(e.Key, password)
	rig.Equal(t, w.post("/login", stale).code, core.CodeClockSkew)
	w.clock.Advance(-time.Hour)
	rig.Equal(t, w.post("/login", early).code, core.CodeClockSkew)
	w.clock.Advance(time.Hour)
	rig.Equal(t, w.post("/login", early).code, core.CodeInvalidCredentials)
}

func TestWithoutTheDeviceLoginCanBeNeitherGuessedNorLocked(t *testing.T) {
	w := newWorld(t, core.Config{})
	e := w.register("demo")
	_, release := w.HoldHashWorkers() // an attempt that needed a hash would get a 503
	got := map[core.Code]int{}
	for range 100 {
		got[w.login(wire.RawKey(e.Key.ID(), make([]byte, 32)), password).code]++
	}
	release()
	rig.Equal(t, got, map[core.Code]int{core.CodeInvalidCredentials: 60, core.CodeRateLimited: 40})
	w.session(e.Key, password) // from the same address
}

func TestPasswordGuessesCountPerKey(t *testing.T) {
	w := newWorld(t, core.Config{})
	e := w.register("demo")
	spare, err := w.CreateDeviceKey(t.Context(), e.Subject, "spare")
	rig.OK(t, err)
	var s rig.Signer
	for range 20 { // right passwords do not count
		s = w.session(e.Key, password)
	}
	got := rig.Parallel(30, func(int) core.Code { return w.login(e.Key, "wrong password").code })
	rig.Equal(t, got, map[core.Code]int{core.CodeInvalidCredentials: 10, core.CodeRateLimited: 20})
	rig.Equal(t, w.login(e.Key, password).code, core.CodeRateLimited)
	rig.Equal(t, w.postSigned(s, "/password", wire.PasswordRequest{Password: password, NewPassword: password}).code, core.CodeRateLimited)
	w.session(spare, password)
	w.clock.Advance(15 * time.Minute)
	w.session(e.Key, password)
}

func TestNewSessionsBringNoNewGuesses(t *testing.T) {
	w := newWorld(t, core.Config{})
	e := w.register("demo")
	for i := range 11 {
		r := w.postSigned(w.issue(core.Login{Subject: e.Subject}), "/password", wire.PasswordRequest{Password: "guess", NewPassword: password})
		rig.Equal(t, r.code == core.CodeRateLimited, i == 10)
	}
}

func TestLoginThatIsOvertakenOpensNoSession(t *testing.T) {
	for _, overtake := range []func(*world, core.Enrollment) error{
		func(w *world, e core.Enrollment) error {
			return w.ResetPassword(w.Context(), e.Subject, "new password")
		},
		func(w *world, e core.Enrollment) error { return w.RevokeKey(w.Context(), e.Subject, e.Key.ID()) },
		func(w *world, e core.Enrollment) error { return w.Erase(w.Context(), e.Subject) },
	} {
		w := newWorld(t, core.Config{})
		e := w.register("demo")
		w.store.beforeUpdate.set(func() { rig.OK(t, overtake(w, e)) })
		rig.Equal(t, w.login(e.Key, password).code, core.CodeInvalidCredentials)
		rig.Equal(t, len(w.records(e.Subject).Sessions), 0)
	}
}

func TestNewDevice(t *testing.T) {
	w := newWorld(t, core.Config{})
	e := w.register("demo")
	w.session(e.Key, password)
	const step = 30 * time.Second
	_, release := w.HoldHashWorkers() // the code is checked first
	for _, code := range []string{w.code(e, -2*step), w.code(e, 2*step), "12345", "abcdef"} {
		rig.Equal(t, w.addDevice("demo", password, code).code, core.CodeInvalidCredentials)
	}
	release()
	wrong := w.addDevice("demo", "wrong password", w.code(e, -step))
	rig.Equal(t, wrong.problem, w.addDevice("nobody", password, "123456").problem)
	w.loseLedger()
	rig.Equal(t, w.addDevice("demo", password, w.code(e, -step)).code, core.CodeInvalidCredentials)

	code := w.code(e, step)
	rig.Equal(t, w.identity(w.session(w.addDevice("demo", password, code[:3]+" "+code[3:]).asKey(), password)).Subject, e.Subject)
	for i := range 10 {
		rig.Equal(t, w.addDevice("demo", password, code).code == core.CodeRateLimited, i == 9)
	}
	w.session(e.Key, password) // login has its own count
}

func TestNewDeviceThatIsOvertakenGetsNoKey(t *testing.T) {
	for _, overtake := range []func(*world, string) error{
		func(w *world, subject string) error { return w.ResetPassword(w.Context(), subject, "new password") },
		func(w *world, subject string) error { _, err := w.ResetKeys(w.Context(), subject, ""); return err },
	} {
		w := newWorld(t, core.Config{})
		e := w.register("demo")
		// The first update spends the code, the second would add the key.
		w.store.beforeUpdate.set(func() { w.store.beforeUpdate.set(func() { rig.OK(t, overtake(w, e.Subject)) }) })
		rig.Equal(t, w.addDevice("demo", password, w.code(e, 0)).code, core.CodeInvalidCredentials)
		rig.Equal(t, len(w.records(e.Subject).Keys), 1)
	}
}

func TestChangePassword(t *testing.T) {
	w := newWorld(t, core.Config{})
	e := w.register("demo")
	mine, other := w.session(e.Key, password), w.session(e.Key, password)
	change := wire.PasswordRequest{Password: password, NewPassword: "new password"}
	rig.Equal(t, w.postSigned(mine, "/password", wire.PasswordRequest{Password: "wrong", NewPassword: "new password"}).code, core.CodeInvalidCredentials)
	rig.Contains(t, w.postSigned(mine, "/password", wire.PasswordRequest{Password: password, NewPassword: "short"}).problem.Detail, "new_password")
	uncovered := mine.SignWith(mine.Factor(wire.FormUncovered), "POST", "/auth/password", "")
	rig.Equal(t, w.serve("POST", "/auth/password", toJSON(change), uncovered).code, core.CodeBodyMismatch)
	doomed := w.session(e.Key, password)
	w.store.beforeUpdate.set(func() { w.postSigned(doomed, "/logout", nil) })
	rig.Equal(t, w.postSigned(doomed, "/password", change).code, core.CodeSessionEnded)

	rig.Equal(t, w.postSigned(mine, "/password", change).Status, 204)
	rig.Equal(t, []core.Code{w.use(mine), w.use(other), w.login(e.Key, password).code}, []core.Code{passed, core.CodeSessionEnded, core.CodeInvalidCredentials})
	w.session(e.Key, "new password")
	w.clock.Advance(time.Hour)
	rig.Equal(t, w.postSigned(mine, "/password", change).code, core.CodeTokenExpired)
}

func TestRecovery(t *testing.T) {
	w := newWorld(t, core.Config{})
	old := w.register("demo")
	s := w.session(old.Key, password)
	rig.OK(t, w.ResetPassword(t.Context(), old.Subject, "new password"))
	rig.Equal(t, w.use(s), core.CodeSessionEnded)
	s = w.session(old.Key, "new password")

	service := w.serviceKey(core.ServiceKey{Subject: old.Subject})
	e, err := w.ResetKeys(t.Context(), old.Subject, "recovered")
	rig.OK(t, err)
	rig.Equal(t, w.use(s), core.CodeSessionEnded)
	for _, refused := range []reply{w.login(old.Key, "new password"), w.login(service, ""), w.addDevice("demo", "new password", w.code(old, 0))} {
		rig.Equal(t, refused.code, core.CodeInvalidCredentials)
	}
	w.session(e.Key, "new password")
	rig.Equal(t, w.addDevice("demo", "new password", w.code(e, 0)).Status, 201)

	rig.Is(t, w.ResetPassword(t.Context(), "nobody", password), core.ErrNotFound)
	_, err = w.ResetKeys(t.Context(), "nobody", "")
	rig.Is(t, err, core.ErrNotFound)
	_, err = w.CreateDeviceKey(t.Context(), "nobody", "")
	rig.Is(t, err, core.ErrNotFound)
}

func TestExportAndErase(t *testing.T) {
	w := newWorld(t, core.Config{})
	e, bystander := w.register("demo"), w.register("other")
	s := w.session(e.Key, password)
	w.issue(core.Login{Subject: e.Subject, Scopes: []string{"read"}, Claims: map[string]string{"mail": "demo@example.com"}})
	export, err := w.Export(t.Context(), e.Subject)
	rig.OK(t, err)
	rig.Equal(t, []int{len(export.Keys), len(export.Sessions)}, []int{2, 2})
	rig.Contains(t, toJSON(export), `"username":"demo"`, `"label":"first"`, "demo@example.com", `["read"]`, w.identity(s).SessionID)
	rig.Lacks(t, strings.ToLower(toJSON(export)), "argon2", "sealed")

	rig.OK(t, w.Erase(t.Context(), e.Subject))
	rig.Equal(t, w.records(e.Subject), core.Records{})
	rig.Equal(t, w.use(s), core.CodeSessionEnded)
	rig.Equal(t, w.register("demo").Subject != e.Subject, true)
	w.session(bystander.Key, password)
}
