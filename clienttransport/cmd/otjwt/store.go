package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/savefile"
	"github.com/otjwt/otjwt/internal/wire"
)

const (
	dirVariable = "OTJWT_CONFIG_DIR"

	keyFile      = "key.json"
	settingsFile = "server.json"
	tokenFile    = "token.json"
	fileVersion  = 1
)

// settings is server.json: what must outlive a logout, besides the key.
type settings struct {
	Version        int              `json:"version"`
	KeyKind        protocol.KeyKind `json:"key_kind"`
	EndpointPrefix string           `json:"endpoint_prefix"`
	AllowHTTP      bool             `json:"allow_http"`
	// EnrollmentID tells a key's successor, which keeps it, from another user's key.
	EnrollmentID string `json:"enrollment_id,omitempty"`
}

func (s settings) valid() bool {
	return (s.KeyKind == protocol.KeyDevice || s.KeyKind == protocol.KeyService) && strings.HasPrefix(s.EndpointPrefix, "/")
}

// savedToken is token.json: the open session. It never holds the key.
type savedToken struct {
	Version int    `json:"version"`
	KeyID   string `json:"key_id"`
	// ClockOffset is the server's clock less ours, in ms. A token that is
	// signed for curl gets no second try with a corrected clock.
	ClockOffset int64                 `json:"clock_offset_ms"`
	Grant       clienttransport.Grant `json:"grant"`
	// LoginID is random. It outlasts renewals and new sessions, but not a logout.
	LoginID string `json:"login_id,omitempty"`
	// RenewAfter is when a pause in renewals ends, in Unix ms on our clock.
	RenewAfter int64 `json:"renew_after_ms,omitempty"`
}

func (t savedToken) valid() bool {
	return t.KeyID != "" && t.Grant.Token != "" && strings.EqualFold(t.Grant.TokenType, wire.Scheme) &&
		t.Grant.Mode.Valid() && wire.ValidTime(t.Grant.Time)
}

type document interface {
	settings | savedToken
	valid() bool
}

// store is the directory of one origin's files. Use them only inside locked,
// or through peek.
type store string

func storeFor(origin string) (store, error) {
	root := os.Getenv(dirVariable)
	if root == "" {
		config, err := os.UserConfigDir()
		if err != nil {
			return "", fmt.Errorf("there is no config directory (%w): set %s", err, dirVariable)
		}
		root = filepath.Join(config, "otjwt")
	}
	return store(filepath.Join(root, dirName(origin))), nil
}

// dirName is scheme_host_port, which is legal on every system. The port is
// always there, or the host "a_1" would share a name with "a:1".
func dirName(origin string) string {
	scheme, host, _ := strings.Cut(origin, "://")
	port := "80"
	if wire.IsHTTPS(origin) {
		port = "443"
	}
	if i := strings.LastIndexByte(host, ':'); i > strings.LastIndexByte(host, ']') {
		host, port = host[:i], host[i+1:]
	}
	return scheme + "_" + url.QueryEscape(host) + "_" + port
}

func (s store) path(name string) string { return filepath.Join(string(s), name) }

func (s store) keys() clienttransport.KeyStore { return clienttransport.KeyFile(s.path(keyFile)) }

func (s store) remove(names ...string) error {
	for _, name := range names {
		if err := os.Remove(s.path(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// load reads a document. A missing file is no error.
func load[T document](path string) (doc T, found bool, err error) {
	text, err := savefile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return doc, false, nil
	}
	if err != nil {
		return doc, false, err
	}
	// The version is read alone: a later format may give the rest other types.
	var head struct{ Version int }
	err = json.Unmarshal([]byte(text), &head)
	switch {
	case head.Version > fileVersion:
		return doc, false, fmt.Errorf("%s has format version %d, from a newer release; this one reads version %d", path, head.Version, fileVersion)
	case err != nil || head.Version != fileVersion || json.Unmarshal([]byte(text), &doc) != nil || !doc.valid():
		// The JSON error may quote a piece of the token.
		return doc, false, fmt.Errorf("%s is not the JSON that otjwt saved: delete it, then log in with the flags that you first used", path)
	}
	return doc, true, nil
}

func save[T document](path string, doc T) error {
	data, err := json.MarshalIndent(doc, "", "  ")
	if err != nil {
		return err
	}
	return savefile.Write(path, append(data, '\n'))
}
