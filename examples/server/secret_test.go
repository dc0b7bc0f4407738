package main

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/otjwt/otjwt/core"
)

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return string(data)
}

func TestDataDirectoryIsPrivate(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows has no file modes")
	}
	dir := filepath.Join(t.TempDir(), "new", "data #1?")
	p := start(t, "-data", dir)
	p.signUp(t, "ada")
	must(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil && (info.Mode().Perm()&0o077 != 0 || strings.HasPrefix(info.Name(), ".")) {
			t.Errorf("%s is there, with mode %v", path, info.Mode())
		}
		return err
	}))
	if strings.Contains(p.Output(), strings.TrimSpace(readFile(t, filepath.Join(dir, secretFile)))) {
		t.Error("the secret is in the log")
	}
}

func TestServersThatStartTogetherShareOneSecret(t *testing.T) {
	for range 5 {
		dir := filepath.Join(t.TempDir(), "data")
		a, b, c := launch(t, "-data", dir), launch(t, "-data", dir), launch(t, "-data", dir)
		_, account := a.ready().signUp(t, "ada")
		b.ready().expectLogin(t, account)
		c.ready().expectLogin(t, account)
		for _, p := range []*process{a, b, c} {
			p.Kill()
		}
	}
}

// Processes seldom meet in the few microseconds that matter; goroutines do.
func TestRacingMakersOfAFileAllReadTheSameOne(t *testing.T) {
	for range 20 {
		path := filepath.Join(t.TempDir(), secretFile)
		read := make([]string, 8)
		var makers sync.WaitGroup
		for i := range read {
			makers.Go(func() {
				err := createPrivate(path, core.GenerateSecret())
				if err == nil {
					read[i], err = readSecrets(path)
				}
				if err != nil {
					t.Error(err)
				}
			})
		}
		makers.Wait()
		if want := strings.Repeat(readFile(t, path), len(read)); strings.Join(read, "") != want {
			t.Fatalf("they read %q", read)
		}
	}
}

func TestDamagedSecretFileIsNeverReplaced(t *testing.T) {
	secret := core.GenerateSecret()
	for name, content := range map[string]string{
		"empty": "", "blank": "\n", "cut short": secret[:40], "zeroed": strings.Repeat("\x00", 44),
		"run together": secret + secret, "second cut short": secret + "\n" + secret[:35], "quoted and cut short": `"` + secret[:40] + `"`,
		"only a comment": "# the master secret - do not lose this file\n", "commented out": "#" + secret, "under a title": "The master secret of the production server\n" + secret,
		"huge": strings.Repeat(secret+"\n", 1000),
	} {
		dir := t.TempDir()
		path := filepath.Join(dir, secretFile)
		must(t, os.WriteFile(path, []byte(content), 0o600))
		output := expectExit(t, 1, path+" is empty or damaged", "-data", dir)
		if readFile(t, path) != content || strings.Contains(output, secret[:8]) {
			t.Errorf("%s: the file was changed or quoted", name)
		}
	}
}

func TestSecretFileAsEditorsSaveIt(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, secretFile)
	_, account := start(t, "-data", dir).signUp(t, "ada")
	secret := strings.TrimSpace(readFile(t, path))
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(secret + "\r\n")
	must(t, err)
	fromOpenSSL := strings.Repeat("a+/", 14) + "A="
	for _, content := range []string{
		secret, "\ufeff" + secret + "\r\n", utf16, "\n " + secret + " \n\n", fromOpenSSL + "\n" + secret, fromOpenSSL + ", " + secret,
		"# the master secret, do not lose this\n" + secret, secret + " # new, since May", `"` + secret + `"`,
		"# don't lose this\r\nexport OTJWT_SECRETS='" + fromOpenSSL + "," + secret + "'\r\n",
	} {
		must(t, os.WriteFile(path, []byte(content), 0o600))
		start(t, "-data", dir).expectLogin(t, account)
	}
}

func TestNoSecretIsMadeForAStoreThatHasKeys(t *testing.T) {
	dir := t.TempDir()
	start(t, "OTJWT_SECRETS="+core.GenerateSecret(), "-data", dir).signUp(t, "ada")
	expectExit(t, 1, "restore it, or set OTJWT_SECRETS", "-data", dir)
	if _, err := os.Stat(filepath.Join(dir, secretFile)); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a secret file was made: %v", err)
	}
}
