package clienttransport

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync/atomic"

	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/savefile"
	"github.com/otjwt/otjwt/internal/usertext"
	"github.com/otjwt/otjwt/internal/wire"
)

// ParseKey reads a key as its Export method writes it. Outer white space and a
// byte-order mark do not count.
func ParseKey(text string) (Key, error) {
	key, err := protocol.ParseKey(usertext.Clean(text))
	if err != nil {
		return Key{}, fmt.Errorf("otjwt: %w", err)
	}
	return key, nil
}

// KeyStore is a place for one key, such as a file or the system's keychain.
type KeyStore interface {
	// Load returns the key as it is saved now, or ErrNoKey.
	Load(ctx context.Context) (Key, error)
	// Save replaces the key, atomically and durably: once it returns, the
	// server may forget the old one.
	Save(ctx context.Context, key Key) error
}

type memoryKey struct{ key atomic.Pointer[Key] }

// KeyInMemory returns a KeyStore that starts with key, which may be zero. When
// a device key changes, copies of it elsewhere stop working.
func KeyInMemory(key Key) KeyStore {
	m := new(memoryKey)
	m.key.Store(&key)
	return m
}

func (m *memoryKey) Load(context.Context) (Key, error) {
	if key := *m.key.Load(); key.ID() != "" {
		return key, nil
	}
	return Key{}, ErrNoKey
}

func (m *memoryKey) Save(_ context.Context, key Key) error {
	m.key.Store(&key)
	return nil
}

const keyFileVersion = 1

type savedKey struct {
	Version int    `json:"version"`
	KeyID   string `json:"key_id"`
	Key     string `json:"key"`
}

type keyFile string

// KeyFile returns a KeyStore that keeps the key at path as versioned JSON,
// written atomically with mode 0600. Processes may share the file. It also
// reads a file that holds an exported key.
func KeyFile(path string) KeyStore { return keyFile(path) }

func (f keyFile) Load(context.Context) (Key, error) {
	text, err := savefile.Read(string(f))
	if errors.Is(err, fs.ErrNotExist) || err == nil && text == "" {
		return Key{}, fmt.Errorf("%w at %s", ErrNoKey, f)
	}
	var key Key
	if err == nil {
		key, err = parseKeyFile(text)
	}
	if err != nil {
		return Key{}, fmt.Errorf("otjwt: key file %s: %w", f, err)
	}
	return key, nil
}

func parseKeyFile(text string) (Key, error) {
	if !strings.Contains(text, "{") {
		return protocol.ParseKey(text)
	}
	var saved savedKey
	err := json.Unmarshal([]byte(text), &saved)
	switch {
	case saved.Version > keyFileVersion:
		return Key{}, fmt.Errorf("it has format version %d, from a newer release; this one reads version %d", saved.Version, keyFileVersion)
	case err != nil || saved.Version != keyFileVersion:
		// The JSON error may quote a piece of the key.
		return Key{}, errors.New("it is not one JSON object with version, key_id and key")
	}
	return protocol.NewKey(saved.KeyID, saved.Key)
}

func (f keyFile) Save(_ context.Context, key Key) error {
	if key.ID() == "" {
		return fmt.Errorf("otjwt: key file %s: the key to save is empty", f)
	}
	data, err := json.MarshalIndent(savedKey{keyFileVersion, key.ID(), wire.Encode(wire.KeyBytes(key))}, "", "  ")
	if err == nil {
		err = savefile.Write(string(f), append(data, '\n'))
	}
	if err != nil {
		return fmt.Errorf("otjwt: saving the key: %w", err)
	}
	return nil
}
