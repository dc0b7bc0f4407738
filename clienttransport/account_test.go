package clienttransport_test

import (
	"context"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func (a *api) device(store KeyStore) *Transport {
	return a.transport(Config{KeyStore: store, Password: password})
}

func (a *api) register(store KeyStore) Enrollment {
	enrollment, err := a.device(store).Register(a.Context(), Registration{Username: "demo", Label: "laptop", Profile: map[string]int{"n": 1}})
	rig.OK(a, err)
	return enrollment
}

func TestAccountCalls(t *testing.T) {
	for _, mode := range modes {
		a, ctx := newAPI(t, core.Config{Mode: mode}), t.Context()
		store := KeyInMemory(Key{})
		laptop, phone := a.device(store), a.device(KeyInMemory(Key{}))
		rig.Is(t, a.get(laptop), ErrNoKey)
		enrollment := a.register(store)
		rig.OK(t, a.get(laptop))
		_, err := laptop.Register(ctx, Registration{Username: "second"})
		rig.Is(t, err, ErrKeyExists)
		_, err = phone.Register(ctx, Registration{Username: "demo"})
		rig.Is(t, err, ErrUsernameTaken)
		account, err := a.auth.Account(ctx, enrollment.Subject)
		rig.OK(t, err)
		rig.Equal(t, string(account.Profile), `{"n":1}`)

		uri, err := otp.NewKeyFromURL(enrollment.OTPAuth)
		rig.OK(t, err)
		a.expire()
		code, _ := totp.GenerateCode(uri.Secret(), a.serverClock.Now())
		phoneKey, err := phone.AddDevice(ctx, Device{Username: "demo", Code: code, Label: "phone"})
		rig.OK(t, errors.Join(err, a.get(phone)))
		keys, err := laptop.Keys(ctx)
		rig.OK(t, err)
		rig.Equal(t, []any{keys[0].Label, keys[0].Current, keys[1].ID}, []any{"laptop", true, phoneKey.ID()})

		rig.Is(t, laptop.RevokeKey(ctx, phoneKey.ID(), "wrong"), ErrInvalidCredentials)
		rig.OK(t, laptop.RevokeKey(ctx, phoneKey.ID(), password))
		rig.Is(t, a.get(phone), ErrInvalidCredentials)

		rig.Contains(t, laptop.ChangePassword(ctx, password, "latin-1 \xe9"), "UTF-8")
		rig.OK(t, laptop.ChangePassword(ctx, password, "new password"))
		rig.OK(t, errors.Join(a.auth.EndSessions(ctx, enrollment.Subject), a.get(laptop)))
	}
}

func TestWrongPasswordIsNotSentForEachRequest(t *testing.T) {
	a, store := newAPI(t, core.Config{}), KeyInMemory(Key{})
	a.register(store)
	client := a.transport(Config{KeyStore: store, Password: "wrong"})
	for range 30 {
		rig.Is(t, a.get(client), ErrInvalidCredentials)
		a.serverClock.Advance(29 * time.Second)
		a.clientClock.Advance(29 * time.Second)
	}
	rig.Equal(t, a.count("/auth/login"), 3)
	client.SetPassword(password)
	rig.OK(t, a.get(client))
}

// faultyStore saves and then fails, or fails and does not save.
type faultyStore struct {
	KeyStore
	saves bool
}

func (f faultyStore) Save(ctx context.Context, key Key) error {
	if f.saves {
		return errors.Join(f.KeyStore.Save(ctx, key), os.ErrClosed)
	}
	return os.ErrClosed
}

func TestKeyChangeSurvivesAStopAtEachStep(t *testing.T) {
	a, store := newAPI(t, core.Config{DeviceKeyTTL: time.Hour}), KeyFile(filepath.Join(t.TempDir(), "key.json"))
	key := a.register(store).Key
	for _, stop := range []func() error{
		func() error { return a.get(a.device(faultyStore{store, false})) },
		func() error { return a.get(a.device(faultyStore{store, true})) },
		func() error { // the successor's login takes effect, but its answer is lost
			a.on("/auth/login", func(w http.ResponseWriter, r *http.Request, next http.Handler) {
				saved, _ := store.Load(r.Context())
				if next.ServeHTTP(w, r); saved.ID() != key.ID() {
					panic(http.ErrAbortHandler)
				}
			})
			defer a.on("/auth/login", nil)
			return a.get(a.device(store))
		},
	} {
		a.expire()
		rig.Equal(t, stop() != nil, true)
		rig.OK(t, a.get(a.device(store)))
		rig.Is(t, a.get(a.device(KeyInMemory(key))), ErrInvalidCredentials)
		key, _ = store.Load(t.Context())
	}
}

func TestSavedGrantOfTheOldKeyDoesNotBlockTheNewOne(t *testing.T) {
	a, store := newAPI(t, core.Config{DeviceKeyTTL: time.Hour}), KeyInMemory(Key{})
	a.register(store)
	first := a.device(store)
	rig.OK(t, a.get(first))
	saved, _ := first.Grant()
	a.expire()
	rig.Is(t, a.get(a.device(faultyStore{store, true})), os.ErrClosed)
	rig.OK(t, a.get(a.transport(Config{KeyStore: store, Password: password, Grant: &saved})))
}

func TestKeyChangedByAnotherProcessIsReadAgain(t *testing.T) {
	a, path := newAPI(t, core.Config{DeviceKeyTTL: time.Hour}), filepath.Join(t.TempDir(), "key.json")
	a.register(KeyFile(path))
	a.expire()
	a.on("/auth/login", func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		a.on("/auth/login", nil)
		if err := a.get(a.device(KeyFile(path))); err != nil {
			t.Error(err)
		}
		next.ServeHTTP(w, r)
	})
	rig.OK(t, a.get(a.device(KeyFile(path))))
}

const fixtureKey = "otjwt1.key-1.AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8"

func loadText(t testing.TB, text string) (Key, error) {
	path := filepath.Join(t.TempDir(), "key")
	rig.OK(t, os.WriteFile(path, []byte(text), 0o600))
	return KeyFile(path).Load(t.Context())
}

// testdata/key-v1.json is frozen: every release must open it.
func TestKeyFileVersion1AsPeopleSaveIt(t *testing.T) {
	data, err := os.ReadFile("testdata/key-v1.json")
	rig.OK(t, err)
	text := string(data)
	for _, variant := range []string{
		text, "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"), "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00",
		fixtureKey, "\ufeff" + fixtureKey + "\r\n",
	} {
		key, err := loadText(t, variant)
		rig.OK(t, err)
		rig.Equal(t, key.Export(), fixtureKey)
	}
	key, err := ParseKey("\ufeff " + fixtureKey + "\n")
	rig.OK(t, err)
	rig.Equal(t, key.Export(), fixtureKey)

	for want, variant := range map[string]string{
		"newer release":   strings.Replace(text, `"version": 1`, `"version": 2`, 1),
		"one JSON object": text[:60],
		"32 bytes":        strings.Replace(text, "AAEC", "", 1),
		"64 KiB":          text + strings.Repeat(" ", 64<<10),
		"no key is saved": "\n",
	} {
		_, err := loadText(t, variant)
		rig.Contains(t, err, want)
		rig.Lacks(t, err, "AwQF")
	}
}

func TestKeyFileIsPrivateAndNeverHalfWritten(t *testing.T) {
	key, err := ParseKey(fixtureKey)
	rig.OK(t, err)
	path := filepath.Join(t.TempDir(), "new", "key.json")
	rig.OK(t, KeyFile(path).Save(t.Context(), key))
	written, _ := os.ReadFile(path)
	frozen, _ := os.ReadFile("testdata/key-v1.json")
	rig.Equal(t, string(written), strings.ReplaceAll(string(frozen), "\r", ""))
	if runtime.GOOS == "windows" {
		return
	}
	link := filepath.Join(t.TempDir(), "link")
	rig.OK(t, errors.Join(os.Chmod(path, 0o644), os.Symlink(path, link)))
	rig.Equal(t, rig.Parallel(100, func(i int) error {
		if i%4 == 0 {
			return KeyFile(link).Save(t.Context(), key)
		}
		_, err := KeyFile(path).Load(t.Context())
		return err
	}), map[error]int{nil: 100})
	info, err := os.Stat(path)
	rig.OK(t, err)
	rig.Equal(t, info.Mode().Perm(), 0o600)
	files, _ := os.ReadDir(filepath.Dir(path))
	rig.Equal(t, len(files), 1)
}

func FuzzKeyFile(f *testing.F) {
	f.Add(fixtureKey)
	f.Add(`{"version":1,"key_id":"a.b","key":"AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8"}`)
	f.Add("\xfe\xff\x00{")
	f.Fuzz(func(t *testing.T, text string) {
		key, err := loadText(t, text)
		if err != nil {
			return
		}
		again, err := ParseKey(key.Export())
		rig.OK(t, err)
		rig.Equal(t, again.Export(), key.Export())
	})
}

// Whatever a server answers, the client neither panics nor goes on for ever.
func FuzzServerAnswers(f *testing.F) {
	f.Add(200, `{"token":"a.b.c","token_type":"OTJWT","expires_in":900,"mode":"hotp","time":1800000000000}`, `OTJWT error="token_expired"`)
	f.Add(409, `{"error":"rotate_key","time":1,"key_id":"k","salt":"AAAA"}`, ``)
	f.Add(401, `{"error":"clock_skew","time":281474976710655}`, `OTJWT error=clock_skew, time=1`)
	key, err := ParseKey(fixtureKey)
	rig.OK(f, err)
	f.Fuzz(func(t *testing.T, status int, body, challenge string) {
		sent := 0
		client, err := New(Config{BaseURL: "https://api.example.com", Key: key, Base: rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
			sent++
			resp := &http.Response{StatusCode: status, Body: newSpyBody(body), Header: http.Header{"Www-Authenticate": {challenge}, "Retry-After": {"9"}}}
			if req.URL.Path == "/x" {
				resp.StatusCode = 401
			}
			return resp, nil
		}), Now: new(rig.Clock).Now})
		rig.OK(t, err)
		req, _ := http.NewRequest("GET", "https://api.example.com/x", nil)
		if _, err = do(client, req); err == nil || sent > 16 {
			t.Fatalf("%v after %d requests", err, sent)
		}
	})
}

func TestRefusedPasswordComesWithItsReason(t *testing.T) {
	const common = "password123"
	a := newAPI(t, core.Config{CheckPassword: func(_ context.Context, _, password string) error {
		if password == common {
			return core.RefusePassword("too common")
		}
		return nil
	}})
	store := KeyInMemory(Key{})
	_, atRegistration := a.transport(Config{KeyStore: store, Password: common}).Register(t.Context(), Registration{Username: "demo"})
	enrollment, client := a.register(store), a.device(store)
	for _, err := range []error{atRegistration, client.ChangePassword(t.Context(), password, common)} {
		rig.Is(t, err, ErrPasswordRefused)
		refusal, _ := errors.AsType[*Error](err)
		rig.Equal(t, refusal.Detail, "too common")
	}
	rig.OK(t, errors.Join(a.auth.EndSessions(t.Context(), enrollment.Subject), a.get(client)))
}
