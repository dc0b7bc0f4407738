package main

import (
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

func isPrivate(t *testing.T, path string) {
	t.Helper()
	info, err := os.Stat(path)
	must(t, err)
	if runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 {
		t.Errorf("%s has mode %v", path, info.Mode())
	}
}

// Never change testdata/v1: users have files like these.
func TestVersion1FilesOpen(t *testing.T) {
	t.Setenv(dirVariable, "testdata/v1")
	s, err := new(serverFlags).open("HTTPS://API.example.com:443/")
	must(t, err)
	key, err := s.loadKey(t.Context())
	must(t, err)
	if want := "otjwt1.AAECAwQFBgcICQoLDA0ODw.AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8"; key.Export() != want {
		t.Errorf("key: %s", key.Export())
	}
	if want := (settings{Version: 1, KeyKind: protocol.KeyService, EndpointPrefix: "/v1/auth", AllowHTTP: true}); s.settings != want {
		t.Errorf("settings: %+v", s.settings)
	}
	token, _, err := load[savedToken](s.path(tokenFile))
	must(t, err)
	grant := protocol.Grant{Token: "e30.e30.c2lnbmF0dXJl", TokenType: "OTJWT", ExpiresIn: 900, Mode: protocol.ModeRequest, Time: 1767225600000}
	if want := (savedToken{Version: 1, KeyID: key.ID(), ClockOffset: -1500, Grant: grant}); token != want {
		t.Errorf("token: %+v", token)
	}
	_, err = s.takeUp(token, key)
	must(t, err)
}

func TestFilesArePrivateAndHoldNoMoreThanTheyMust(t *testing.T) {
	d := registered(t, startAPI(t, core.Config{}).URL)
	d.sign("", "--renew", d.origin)
	isPrivate(t, d.path(""))
	key, err := store(d.path("")).keys().Load(t.Context())
	must(t, err)
	entries, err := os.ReadDir(d.path(""))
	must(t, err)
	if len(entries) != 4 {
		t.Errorf("files: %v", entries)
	}
	for _, entry := range entries {
		isPrivate(t, d.path(entry.Name()))
		text := readFile(t, d.path(entry.Name()))
		if lacks(t, text, password); entry.Name() != keyFile {
			lacks(t, text, wire.Encode(wire.KeyBytes(key)))
		}
	}
}

func TestNewerOrDamagedFileIsRefusedAndKept(t *testing.T) {
	d := registered(t, startAPI(t, core.Config{}).URL)
	for _, name := range []string{keyFile, settingsFile, tokenFile} {
		good := readFile(t, d.path(name))
		for text, cause := range map[string]string{
			`{"version": 2, "grant": 7, "key": 7}`: "newer release", good[:len(good)/2]: "JSON", `{"version": 1}`: name,
		} {
			must(t, os.WriteFile(d.path(name), []byte(text), 0o600))
			for _, command := range []string{"request", "login", "logout"} {
				contains(t, d.run(exitFailure, password, command, d.origin).stderr, d.path(name), cause)
			}
			if readFile(t, d.path(name)) != text {
				t.Errorf("%s was overwritten", name)
			}
		}
		must(t, os.WriteFile(d.path(name), []byte("\ufeff"+strings.ReplaceAll(good, "\n", "\r\n")), 0o600))
		d.me(0)
	}
}

func TestOneLoginForEachOrigin(t *testing.T) {
	first := registered(t, startAPI(t, core.Config{}).URL)
	second := *first
	second.origin = startAPI(t, core.Config{}).URL
	second.me(exitLoginNeeded)
	second.run(0, password, "register", second.origin, "--username", "demo")
	second.run(0, "", "logout", second.origin)
	first.me(0)

	for origin, want := range map[string]string{
		"http://a:1": "http_a_1", "http://a_1": "http_a_1_80", "https://[::1]": "https_%5B%3A%3A1%5D_443", "https://..": "https_.._443",
	} {
		if got := dirName(origin); got != want {
			t.Errorf("%s is saved in %s, want %s", origin, got, want)
		}
	}
}

func TestDefaultDirectory(t *testing.T) {
	d := newDevice(t, startAPI(t, core.Config{}).URL)
	for _, name := range []string{"HOME", "XDG_CONFIG_HOME", "AppData"} {
		t.Setenv(name, d.dir)
	}
	d.dir = ""
	d.run(0, password, "register", d.origin, "--username", "demo")
	config, err := os.UserConfigDir()
	must(t, err)
	isPrivate(t, filepath.Join(config, "otjwt", dirName(d.origin), keyFile))
}
