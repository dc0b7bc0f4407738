package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

// serverFlags say how to reach a server.
type serverFlags struct {
	caFile         string
	endpointPrefix string
	allowHTTP      bool
}

func defineServerFlags(f *flags) *serverFlags {
	o := new(serverFlags)
	f.StringVar(&o.caFile, "cacert", "", "trust only the certificates in this PEM `FILE`")
	return o
}

// defineLoginFlags adds the flags that are saved for later commands.
func defineLoginFlags(f *flags) *serverFlags {
	o := defineServerFlags(f)
	f.StringVar(&o.endpointPrefix, "endpoint-prefix", "", "`PATH` of the server's endpoints (default /auth); remembered")
	f.BoolVar(&o.allowHTTP, "allow-http", false, "allow plain http away from loopback; remembered")
	return o
}

// server is one origin and what is saved for it.
type server struct {
	store
	origin     string
	network    *network
	given      serverFlags
	settings   settings // set by loadKey
	held       loginRef // set by openHeld
	enrollment string   // set by openEnrolled
}

// open reads no saved file and sends nothing.
func (o *serverFlags) open(text string) (*server, error) {
	s, err := o.locate(text)
	if err != nil {
		return nil, err
	}
	s.network, err = newNetwork(o.caFile)
	return s, err
}

// locate returns a server that has no network yet.
func (o *serverFlags) locate(text string) (*server, error) {
	origin, path, err := wire.ParseBaseURL(text, true)
	if err != nil {
		return nil, usagef("%w", err)
	}
	if path != "" {
		return nil, usagef("name the server without a path, as %s; if its endpoints are not at /auth, use --endpoint-prefix when you register or log in", origin)
	}
	s := &server{origin: origin, given: *o}
	s.store, err = storeFor(origin)
	return s, err
}

// loadKey returns the saved key, which is zero if there is none, and puts its
// settings in force. Settings without a key are left over, and do not count.
func (s *server) loadKey(ctx context.Context) (clienttransport.Key, error) {
	s.settings = settings{Version: fileVersion, KeyKind: protocol.KeyDevice, EndpointPrefix: wire.DefaultPrefix}
	key, err := s.keys().Load(ctx)
	if err != nil && !errors.Is(err, clienttransport.ErrNoKey) {
		return key, err
	}
	saved, found, err := load[settings](s.path(settingsFile))
	if key.ID() == "" {
		s.settings.EnrollmentID = rand.Text()
	} else if found {
		s.settings = saved
	}
	if s.given.endpointPrefix != "" {
		s.settings.EndpointPrefix = "/" + strings.TrimPrefix(wire.CleanPrefix(s.given.endpointPrefix), "/")
	}
	s.settings.AllowHTTP = s.settings.AllowHTTP || s.given.allowHTTP
	return key, err
}

// loadLogin is loadKey, and the token if one is found.
func (s *server) loadLogin(ctx context.Context) (key clienttransport.Key, token savedToken, found bool, err error) {
	if key, err = s.loadKey(ctx); err == nil {
		token, found, err = load[savedToken](s.path(tokenFile))
	}
	return key, token, found, err
}

func (s *server) saveSettings() error { return save(s.path(settingsFile), s.settings) }

func (s *server) checkScheme() error {
	if _, err := wire.ParseOrigin(s.origin, s.settings.AllowHTTP); err != nil {
		return usagef("%s is plain http away from loopback: use https, or --allow-http when you register or log in", s.origin)
	}
	return nil
}

// transport completes a Config that holds only credentials, a clock and perhaps a Base.
func (s *server) transport(cfg clienttransport.Config) (*clienttransport.Transport, error) {
	if err := s.checkScheme(); err != nil {
		return nil, err
	}
	if cfg.Base == nil {
		cfg.Base = s.network
	}
	cfg.BaseURL = s.origin
	cfg.EndpointPrefix, cfg.AllowInsecureHTTP = s.settings.EndpointPrefix, s.settings.AllowHTTP
	return clienttransport.New(cfg)
}

func (s *server) loginNeeded(why string) error {
	return exitError{fmt.Errorf("%s; run: otjwt login %s", why, s.origin), exitLoginNeeded}
}

func (s *server) keyInTheWay() error {
	return fmt.Errorf("a key is already saved in %s; to use another, first run: otjwt logout --forget-key %s (or set %s to keep both)",
		s.path(keyFile), s.origin, dirVariable)
}
