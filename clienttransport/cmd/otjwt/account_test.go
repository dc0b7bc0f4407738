package main

import (
	"encoding/json"
	"image/png"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"
	"golang.org/x/text/encoding/unicode"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

func TestAccountFromRegistrationToRevocation(t *testing.T) {
	origin, _ := startExample(t)
	first, second := newDevice(t, origin), newDevice(t, origin)
	contains(t, first.me(exitLoginNeeded).stderr, "otjwt login "+origin)
	contains(t, first.run(exitLoginNeeded, "", "login", origin).stderr, "no key is saved")

	uri := first.run(0, password, "register", "--username=demo", origin+"/", "--label", "laptop", "--profile", `{"a":1}`).stdout
	authenticator, err := otp.NewKeyFromURL(uri)
	must(t, err)
	subject := first.me(0).stdout
	contains(t, second.run(exitRefused, password, "register", origin, "--username", "demo").stderr, "username_taken")
	second.run(exitRefused, password, "add-device", origin, "--username", "demo", "--code", "1")
	code, err := totp.GenerateCode(authenticator.Secret(), time.Now())
	must(t, err)
	second.run(0, password+"\r\n"+code+"\r\n", "add-device", origin, "--username", "demo", "--label", "desktop")
	contains(t, second.me(0).stdout, subject)

	contains(t, first.run(0, "", "keys", origin).stdout, "laptop", "desktop", second.token().KeyID)
	var list wire.KeyList
	must(t, json.Unmarshal([]byte(first.run(0, "", "keys", "--json", origin).stdout), &list))
	if len(list.Keys) != 2 || !list.Keys[0].Current || list.Keys[0].ID != first.token().KeyID {
		t.Errorf("keys: %+v", list)
	}

	const changed = " another password "
	contains(t, first.run(exitUsage, password+"\n", "password", origin).stderr, "new password")
	first.run(0, password+"\n"+changed+"\n", "password", origin)
	first.me(0)
	second.me(exitLoginNeeded)
	second.run(exitRefused, strings.TrimSpace(changed), "login", origin)
	second.run(0, changed, "login", origin)

	first.run(exitRefused, password, "keys", "revoke", origin, second.token().KeyID)
	first.run(0, changed, "keys", "revoke", origin, second.token().KeyID)
	second.me(exitLoginNeeded)
	contains(t, second.run(exitRefused, changed, "login", origin).stderr, "revoked key")
	first.run(0, changed, "keys", "revoke", origin, first.token().KeyID)
	if first.has(keyFile) || first.has(tokenFile) {
		t.Error("a revoked key is still saved")
	}
}

func TestLogout(t *testing.T) {
	origin, server := startExample(t)
	d := registered(t, origin)
	for _, end := range []string{"login", "logout"} {
		header := d.sign("", origin+"/api/me")
		d.run(0, password, end, origin)
		contains(t, curl(t, "", "-H", header, origin+"/api/me"), " 401")
	}
	d.me(exitLoginNeeded)
	contains(t, d.run(0, "", "logout", origin).stderr, "Not logged in")

	d.run(0, password, "login", origin)
	server.Kill()
	d.me(exitNoAnswer)
	contains(t, d.run(exitNoAnswer, "", "logout", origin, "--forget-key").stderr, "--force")
	if !d.has(tokenFile) || !d.has(keyFile) {
		t.Fatal("a failed logout deleted what a second try needs")
	}
	contains(t, d.run(0, "", "logout", origin, "--force").stderr, "may still be open")
	if d.has(tokenFile) || !d.has(keyFile) {
		t.Error("--force must delete the token alone")
	}
}

func TestPasswordOnStandardInput(t *testing.T) {
	d := registered(t, startAPI(t, core.Config{}).URL)
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(password + "\r\n")
	must(t, err)
	for _, text := range []string{password + "\n", password + "\r\n", "\ufeff" + password + "\r\n", utf16} {
		d.run(0, text, "login", d.origin)
	}
	for text, cause := range map[string]string{
		"": "no line", "\n": "empty", "caf\xe9\n": "not UTF-8", utf16[2:]: "not UTF-8", strings.Repeat("x", 20<<10): "longer than",
	} {
		contains(t, d.run(exitUsage, text, "login", d.origin).stderr, cause)
	}
}

func TestSavedKeyIsNeverOverwritten(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := newDevice(t, a.URL)
	var winners int
	for _, r := range inParallel(d, password, []string{"register", a.URL, "--username", "one"}, []string{"register", a.URL, "--username", "two"}) {
		if r.code == 0 {
			winners++
		}
	}
	if winners != 1 {
		t.Fatalf("%d of two parallel registrations succeeded", winners)
	}
	before, service := readFile(t, d.path(keyFile)), a.serviceKey(t).Export()
	for _, args := range [][]string{{"register", "--username", "x"}, {"add-device", "--username", "x"}, {"login", "--service-key", "-"}} {
		contains(t, d.run(exitFailure, service, append(args, a.URL)...).stderr, "--forget-key")
	}
	if readFile(t, d.path(keyFile)) != before {
		t.Fatal("the key has changed")
	}
	d.run(0, "", "logout", "--forget-key", a.URL)
	d.run(0, service, "login", "--service-key", "-", a.URL)
}

func TestServiceKey(t *testing.T) {
	a := startAPI(t, core.Config{})
	d, key := newDevice(t, a.URL), a.serviceKey(t)
	d.run(exitRefused, wire.RawKey(key.ID(), make([]byte, wire.KeySize)).Export(), "login", a.URL, "--service-key", "-")
	if d.has(keyFile) {
		t.Fatal("a refused key was saved")
	}
	lacks(t, d.run(exitUsage, "", "login", a.URL, "--service-key", key.Export()).stderr, key.Export())
	lacks(t, d.run(exitUsage, "", "login", a.URL, "--service-key", `KEY="`+key.Export()+`"`).stderr, key.Export())
	d.run(0, "\ufeff"+key.Export()+"\r\n", "login", a.URL, "--service-key", "-")
	d.run(0, "", "login", a.URL, "--service-key", tempFile(t, key.Export()+"\n"))

	must(t, a.auth.EndSessions(t.Context(), "robot"))
	contains(t, d.run(0, "", "request", "-d", "sent=twice", a.URL+"/api/me").stdout, "subject robot", "sent=twice")
	d.signAndCurl("", a.URL+"/api/me")

	d.run(0, "", "logout", a.URL)
	d.me(exitLoginNeeded)
	d.run(0, "", "login", a.URL)
	must(t, a.auth.RevokeKey(t.Context(), "robot", key.ID()))
	d.me(exitRefused)
}

func TestLoginChangesAnOldDeviceKey(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	before := d.token().KeyID
	a.advance(31 * 24 * time.Hour)
	d.me(exitLoginNeeded)
	login := []string{"login", a.URL}
	allSucceed(t, inParallel(d, password, login, login, login))
	if d.token().KeyID == before {
		t.Error("the key is the same")
	}
	d.me(0)
}

func TestRevokeKeyWhoseIDBeginsWithADash(t *testing.T) {
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	subject := strings.Fields(d.me(0).stdout)[1]
	for range 10_000 { // one id in 64 does
		key, err := a.auth.CreateDeviceKey(t.Context(), subject, "")
		must(t, err)
		if strings.HasPrefix(key.ID(), "-") {
			d.run(0, password, "keys", "revoke", a.URL, key.ID())
			lacks(t, d.run(0, "", "keys", a.URL).stdout, key.ID())
			return
		}
		must(t, a.auth.RevokeKey(t.Context(), subject, key.ID()))
	}
	t.Fatal("no key id began with a dash")
}

func TestQRCodeFile(t *testing.T) {
	d := newDevice(t, startAPI(t, core.Config{}).URL)
	register := []string{"register", d.origin, "--username", "demo", "--qr"}
	existing := tempFile(t, "precious")
	d.run(exitUsage, password, append(register, existing)...)
	contains(t, d.run(exitFailure, password, append(register, filepath.Join(existing, "qr.png"))...).stderr, "register again")

	path := filepath.Join(t.TempDir(), "qr.png")
	key, err := otp.NewKeyFromURL(d.run(0, password, append(register, path)...).stdout)
	must(t, err)
	isPrivate(t, path)
	got, err := png.Decode(strings.NewReader(readFile(t, path)))
	must(t, err)
	const margin = qrMargin * pixelsPerModule
	size := got.Bounds().Dx() - 2*margin
	want, err := key.Image(size, size)
	must(t, err)
	for i := range size * size {
		g, _, _, _ := got.At(margin+i%size, margin+i/size).RGBA()
		if w, _, _, _ := want.At(i%size, i/size).RGBA(); g != w {
			t.Fatalf("pixel %d is not that of the URI's code", i)
		}
	}
}

func TestServerTextCannotSteerTheTerminal(t *testing.T) {
	const hostile = "a\x1b[2J\u009b\u202e\nb"
	a := startAPI(t, core.Config{})
	d := registered(t, a.URL)
	a.mux.HandleFunc("/refused", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", wire.ProblemType)
		w.Header().Set("X-Note", "\u009b\u202e")
		w.WriteHeader(http.StatusForbidden)
		_ = json.NewEncoder(w).Encode(wire.Problem{Code: hostile, Detail: hostile, Time: 1})
	})
	a.mux.HandleFunc("GET /other/keys", func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(wire.KeyList{Keys: []protocol.KeyInfo{{ID: hostile, Kind: hostile, Label: hostile}}})
	})
	must(t, os.WriteFile(d.path(settingsFile), []byte(`{"version":1,"key_kind":"device","endpoint_prefix":"/other"}`), 0o600))

	refused := d.run(exitRefused, "", "request", "-i", a.URL+"/refused")
	head, _, _ := strings.Cut(refused.stdout, "\r\n\r\n")
	asJSON := d.run(0, "", "keys", "--json", a.URL).stdout
	claims, err := json.Marshal(map[string]string{hostile: hostile})
	must(t, err)
	inspected := d.run(0, "", "inspect", "e30."+wire.Encode(claims)+"."+wire.Encode(make([]byte, 32))).stdout
	for _, text := range []string{refused.stderr, head, asJSON, inspected, d.run(0, "", "keys", a.URL).stdout} {
		contains(t, text, `\u202e`)
		if strings.ContainsAny(text, "\x1b\u009b\u202e") || strings.Contains(text, "\nb") {
			t.Errorf("not escaped: %q", text)
		}
	}
	var list wire.KeyList
	if must(t, json.Unmarshal([]byte(asJSON), &list)); list.Keys[0].Label != hostile {
		t.Errorf("escaping changed the JSON's meaning: %q", list.Keys[0].Label)
	}
}
