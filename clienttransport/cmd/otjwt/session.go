package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

const (
	// clockSlack is how far a clock may drift, in ms, before it counts as changed.
	clockSlack = 2000
	// minRemainder is the seconds that a token must have left to be used when a busy server will not renew it.
	minRemainder = 30
)

// session is a saved login that this process has taken up.
type session struct {
	server    *server
	transport *clienttransport.Transport
	gate      *renewalGate
	// saved is the token file as this process last read or wrote it.
	saved savedToken
	// ending is why the Transport gave the session up, if it has.
	ending error
}

// takeUp makes a session that can be renewed but never logs in by itself: that
// needs the lock, lest it undo a logout. It sends nothing.
func (s *server) takeUp(token savedToken, key clienttransport.Key) (*session, error) {
	return s.takeUpAs(token, token.Grant, key)
}

func (s *server) takeUpAs(token savedToken, grant clienttransport.Grant, key clienttransport.Key) (*session, error) {
	grant.Key = wire.Encode(wire.KeyBytes(key))
	gate := &renewalGate{next: s.network, path: wire.CleanPrefix(s.settings.EndpointPrefix) + wire.PathRenew}
	gate.until.Store(token.RenewAfter)
	t, err := s.transport(clienttransport.Config{Base: gate, Grant: &grant, Now: token.serverTime})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.path(tokenFile), err)
	}
	return &session{server: s, transport: t, gate: gate, saved: token}, nil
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

// resume takes up the held login and renews it if that is due. It does so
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
		case token.KeyID != key.ID():
			return s.loginNeeded("the saved key has changed since the login")
		}
		if err := s.checkHeld(token.login()); err != nil {
			return err
		}
		if ended != nil && ended.saved.Grant.Token == token.Grant.Token {
			err = ended.ending
		} else if c, err = s.refresh(ctx, token, key); !errors.Is(err, clienttransport.ErrLoginRequired) {
			return err
		}
		if s.settings.KeyKind != protocol.KeyService {
			return s.sessionEnded(err)
		}
		if token, err = s.logIn(ctx, s.keys(), ""); err != nil {
			return err
		}
		token.LoginID = s.held.loginID
		if err := save(s.path(tokenFile), token); err != nil {
			return err
		}
		c, err = s.refresh(ctx, token, key)
		return err
	})
	return c, err
}

// sessionEnded keeps the client's words, which may name a cause that no login cures.
func (s *server) sessionEnded(cause error) error {
	return s.loginNeeded(fmt.Sprintf("the session has ended (%v)", cause))
}

// refresh needs the lock. In hotp mode the Transport always renews, which
// gives this process a token whose counters nobody else uses.
func (s *server) refresh(ctx context.Context, token savedToken, key clienttransport.Key) (*session, error) {
	c, err := s.takeUp(token, key)
	if err != nil {
		return nil, err
	}
	ready := c.transport.Login
	setBack := token.serverTime().UnixMilli() < token.Grant.Time-clockSlack
	if setBack {
		ready = c.transport.Renew // our clock has been set back, so the offset is wrong
	}
	err = ready(ctx)
	c.saved.RenewAfter = c.gate.until.Load()
	if grant, ok := c.transport.Grant(); ok && grant.Token != token.Grant.Token {
		c.saved = c.saved.withFreshGrant(grant)
	}
	if c.saved != token {
		err = cmp.Or(err, save(s.path(tokenFile), c.saved))
	}
	if exitCode(err) == exitTryLater && !setBack {
		if rest, ok := c.saved.remainder(); ok {
			return s.takeUpAs(c.saved, rest, key)
		}
	}
	return c, err
}

// remainder returns the grant as if it had just been made for the time that it
// has left, so that a Transport uses it without renewing first.
func (t savedToken) remainder() (rest clienttransport.Grant, usable bool) {
	rest = t.Grant
	rest.Time = t.serverTime().UnixMilli()
	rest.ExpiresIn += t.Grant.Time/1000 - rest.Time/1000
	return rest, rest.ExpiresIn >= minRemainder && rest.Mode != protocol.ModeHOTP
}

// use runs call, and once more if the session has ended and another can be
// had. ErrLoginRequired means that no handler has seen the first try.
func (c *session) use(ctx context.Context, call func(*clienttransport.Transport) error) error {
	for retried := false; ; retried = true {
		// A prompt may have taken long, and so may a first try or a renewal.
		s := c.server
		check := func() error { return s.checkHeld(s.savedLogin(ctx)) }
		if err := check(); err != nil {
			return err
		}
		c.gate.check.Store(&check)
		err := call(c.transport)
		if !errors.Is(err, clienttransport.ErrLoginRequired) {
			// The call has been made: to fail now would invite a second one.
			if err := c.saveChanges(ctx); err != nil {
				notef("otjwt: warning: the renewed token was not saved: %v", err)
			}
			return s.adviseConfirming(err)
		}
		if retried {
			return c.server.sessionEnded(err)
		}
		c.ending = err
		if c, err = c.server.resume(ctx, c); err != nil {
			return err
		}
	}
}

// saveChanges keeps a token, clock reading or pause that came during a call,
// unless the file has changed meanwhile: a logout or a newer login stands.
func (c *session) saveChanges(ctx context.Context) error {
	next := c.saved
	if grant, ok := c.transport.Grant(); ok && grant.Token != c.saved.Grant.Token {
		grant.Key = ""
		next.Grant = grant
	}
	next.RenewAfter = c.gate.until.Load()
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
		if next.RenewAfter == c.saved.RenewAfter {
			next.RenewAfter = current.RenewAfter // another invocation may have been refused
		}
		return save(path, next)
	})
}

// openSession resumes the login of the server that text names.
func (o *serverFlags) openSession(ctx context.Context, text string) (*session, error) {
	s, err := o.openHeld(ctx, text)
	if err != nil {
		return nil, err
	}
	return s.resume(ctx, nil)
}

// inSession is openSession and use, for a command that asks its user nothing.
func (o *serverFlags) inSession(ctx context.Context, text string, call func(*clienttransport.Transport) error) error {
	c, err := o.openSession(ctx, text)
	if err != nil {
		return err
	}
	return c.use(ctx, call)
}
