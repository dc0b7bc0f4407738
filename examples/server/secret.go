package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/otjwt/otjwt/core"
)

const (
	secretFile      = "master.secret"
	secretFileBytes = 4 << 10
)

// wholeSecrets matches secrets of 32 bytes in base64. A file that was cut short
// could still pass for a secret with core, and would decrypt nothing.
var wholeSecrets = regexp.MustCompile(`^\s*([\w+/-]{43}=?([ \t]*[,\r\n]\s*|\s*$))+$`)

// decoration matches what people put around them: comments, the name of the
// variable, and quotes. None of these signs is base64, so no secret is harmed.
var decoration = regexp.MustCompile(`#[^\r\n]*|(export[ \t]+)?OTJWT_SECRETS[ \t]*=|["'“”‘’]`)

// savedSecrets returns the master secrets in dir, and makes one on first start.
func savedSecrets(ctx context.Context, dir string, store core.Store) (string, error) {
	// The store is asked first: a process that got there sooner has saved its
	// secret before it stored any key.
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	subjects, err := store.Subjects(ctx, "", 1)
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, secretFile)
	if len(subjects) == 0 {
		if err := createPrivate(path, core.GenerateSecret()+"\n"); err != nil {
			return "", err
		}
	}
	secrets, err := readSecrets(path)
	if errors.Is(err, fs.ErrNotExist) && len(subjects) > 0 {
		return "", fmt.Errorf("%s is missing, and a new secret would not decrypt the keys in the store: restore it, or set OTJWT_SECRETS", path)
	}
	return secrets, err
}

func readSecrets(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer func() { _ = f.Close() }()
	// An editor may have added a byte-order mark, or saved it as UTF-16.
	text, err := io.ReadAll(io.LimitReader(transform.NewReader(f, unicode.BOMOverride(transform.Nop)), secretFileBytes+1))
	if err != nil {
		return "", err
	}
	secrets := decoration.ReplaceAllString(string(text), " ")
	if len(text) > secretFileBytes || !wholeSecrets.MatchString(secrets) {
		return "", fmt.Errorf("%s is empty or damaged: each line must be one secret of 32 bytes in base64, or begin with #; restore it from a backup", path)
	}
	return secrets, nil
}

// createPrivate makes a durable file with mode 0600, unless there is one. The
// file appears whole or not at all, and of two processes the first one wins:
// a link, unlike a rename, never replaces.
func createPrivate(path, content string) error {
	dir := filepath.Dir(path)
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return err
		}
		temp, err := os.CreateTemp(dir, ".new-*")
		if err != nil {
			return err
		}
		defer func() { _ = os.Remove(temp.Name()) }()
		_, err = temp.WriteString(content)
		if err := errors.Join(err, temp.Sync(), temp.Close()); err != nil {
			return err
		}
		if err := os.Link(temp.Name(), path); err != nil && !errors.Is(err, fs.ErrExist) {
			return err
		}
	} else if err != nil {
		return err
	}
	// Whoever finds the file may use it before its maker has got this far.
	syncDir(dir)
	syncDir(filepath.Join(dir, ".."))
	return nil
}

// syncDir does what it can: Windows and some file systems refuse.
func syncDir(dir string) {
	if d, err := os.Open(dir); err == nil {
		_, _ = d.Sync(), d.Close()
	}
}
