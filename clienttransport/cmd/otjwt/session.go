package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/internal/wire"
)

// clockSlack is how far a clock may drift, in ms, before it counts as changed.
const clockSlack = 2000

// session is a saved login that this process has taken up.
type session struct {
	server    *server
	transport *clienttransport.Transport
	// saved is the token file as this process last read or wrote it.
	saved savedToken
}

// takeUp makes a session that can be renewed but never logs in by itself: that
// needs the lock, lest it undo a logout. It sends nothing.
func (s *server) takeUp(token savedToken, key clienttransport.Key) (*session, error) {
	grant := token.Grant
	grant.Key = wire.Encode(wire.KeyBytes(key))
	t, err := s.transport(clienttransport.Config{Grant: &grant, Now: token.serverTime})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.path(tokenFile), err)
	}
	return &session{server: s, transport: t, saved: token}, nil
}

func (t savedToken) serverTime() time.Time {
	return time.UnixMilli(time.Now().UnixMilli() + t.ClockOffset)
}

// withFreshGrant must be called as soon as the grant has come, while its time
// still tells the server's clock.
func (t savedToken) withFreshGrant(grant clienttransport.Grant) savedToken {
	grant.Key = ""
	t.Grant, t.ClockOffset = grant, grant.Time-time.Now().UnixMilli()
	return t
}

// logIn opens a session with the key in keys. Nothing is saved, except that a
// device key which is due is replaced by its successor.
func (s *server) logIn(ctx context.Context, keys clienttransport.KeyStore, password string) (savedToken, error) {
	t, err := s.transport(clienttransport.Config{KeyStore: keys, Password: password})
	if err != nil {
		return savedToken{}, err
	}
	if err := t.Login(ctx); err != nil {
		return savedToken{}, err
	}
	grant, _ := t.Grant()
	token := savedToken{Version: fileVersion}.withFreshGrant(grant)
	key, err := keys.Load(ctx)
	token.KeyID = key.ID()
	return token, err
}

// resume takes up the saved login and renews it if that is due. It does so
// under the lock, so that parallel invocations share one renewal. If the server
// has ended a session of this process, pass that as ended.
func (s *server) resume(ctx context.Context, ended *session) (c *session, err error) {
	err = s.locked(ctx, func() error {
		key, token, found, err := s.loadLogin(ctx)
		switch {
		case err != nil:
			return err
		case !found || key.ID() == "":
			return s.loginNeeded("not logged in")
		case token.KeyID != key.ID() || ended != nil && ended.saved.KeyID != key.ID():
			return s.loginNeeded("the saved key has changed since the login")
		}
		if ended == nil || ended.saved.Grant.Token != token.Grant.Token {
			if c, err = s.refresh(ctx, token, key); !errors.Is(err, clienttransport.ErrLoginRequired) {
				return err
			}
		}
		if s.settings.KeyKind != wire.KeyService {
			return s.sessionEnded()
		}
		if token, err = s.logIn(ctx, s.keys(), ""); err != nil {
			return err
		}
		if err := save(s.path(tokenFile), token); err != nil {
			return err
		}
		c, err = s.refresh(ctx, token, key)
		return err
	})
	return c, err
}

func (s *server) sessionEnded() error { return s.loginNeeded("the session has ended") }

// refresh needs the lock. In hotp mode the Transport always renews, which
// gives this process a token whose counters nobody else uses.
func (s *server) refresh(ctx context.Context, token savedToken, key clienttransport.Key) (*session, error) {
	c, err := s.takeUp(token, key)
	if err != nil {
		return nil, err
	}
	ready := c.transport.Login
	if token.serverTime().UnixMilli() < token.Grant.Time-clockSlack {
		ready = c.transport.Renew // our clock has been set back, so the offset is wrong
	}
	if err := ready(ctx); err != nil {
		return nil, err
	}
	if grant, _ := c.transport.Grant(); grant.Token != token.Grant.Token {
		c.saved = token.withFreshGrant(grant)
		return c, save(s.path(tokenFile), c.saved)
	}
	return c, nil
}

// use runs call, and once more if the session has ended and another can be
// had. ErrLoginRequired means that no handler has seen the first try.
func (c *session) use(ctx context.Context, call func(*clienttransport.Transport) error) error {
	for retried := false; ; retried = true {
		err := call(c.transport)
		if !errors.Is(err, clienttransport.ErrLoginRequired) {
			// The call has been made: to fail now would invite a second one.
			if err := c.saveChanges(ctx); err != nil {
				notef("otjwt: warning: the renewed token was not saved: %v", err)
			}
			return err
		}
		if retried {
			return c.server.sessionEnded()
		}
		if c, err = c.server.resume(ctx, c); err != nil {
			return err
		}
	}
}

// saveChanges keeps a token or a clock reading that came during a call, unless
// the file has changed meanwhile: a logout or a newer login stands.
func (c *session) saveChanges(ctx context.Context) error {
	next := c.saved
	next.Grant, _ = c.transport.Grant()
	next.Grant.Key = ""
	if offset := c.server.network.offset.Load(); offset != nil {
		next.ClockOffset = *offset
	}
	if next == c.saved {
		return nil
	}
	path := c.server.path(tokenFile)
	return c.server.locked(ctx, func() error {
		current, found, err := load[savedToken](path)
		if !found || current.Grant.Token != c.saved.Grant.Token {
			return err
		}
		return save(path, next)
	})
}

// openSession resumes the login of the server that text names.
func (o *serverFlags) openSession(ctx context.Context, text string) (*session, error) {
	s, err := o.open(text)
	if err != nil {
		return nil, err
	}
	return s.resume(ctx, nil)
}
