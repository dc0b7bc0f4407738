package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"regexp"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core/protocol"
)

var loginCommand = command{
	name: "login", operands: "SERVER",
	summary: "Open a session with the saved key, or with a service key",
	details: `A device key needs the password, from a prompt or a line of standard input.
A service key needs none, and is saved for later commands.`,
	define: func(f *flags) action {
		o := defineLoginFlags(f)
		var source *string // set but empty must not fall back to the saved key
		f.Func("service-key", "read a service key from `FILE`, or from standard input for -", func(name string) error {
			source = &name
			return nil
		})
		return func(ctx context.Context, operands []string) error {
			s, err := o.openEnrolled(ctx, operands[0])
			if err != nil {
				return err
			}
			if source != nil {
				return s.logInWithServiceKey(ctx, *source)
			}
			return s.logInWithSavedKey(ctx)
		}
	},
}

func (s *server) logInWithSavedKey(ctx context.Context) error {
	// Nobody should type a password only to learn that there is no key.
	err := s.locked(ctx, func() error {
		key, err := s.loadKey(ctx)
		if err == nil && key.ID() == "" {
			err = exitError{fmt.Errorf("no key is saved for %s: get one with register or add-device, or use --service-key", s.origin), exitLoginNeeded}
		}
		return err
	})
	if err != nil {
		return err
	}
	var password string
	if s.settings.KeyKind == protocol.KeyDevice {
		if password, err = newInput().secret("password"); err != nil {
			return err
		}
	}
	err = s.locked(ctx, func() error {
		key, err := s.loadKey(ctx)
		if err != nil {
			return err
		}
		if s.settings.EnrollmentID != s.enrollment {
			return s.loginNeeded("the saved key has changed since this command began, so no password was sent")
		}
		return s.replaceSession(ctx, key, s.keys(), password)
	})
	if password != "" && errors.Is(err, clienttransport.ErrInvalidCredentials) {
		return fmt.Errorf("%w (a wrong password, or a revoked key)", err)
	}
	return err
}

func (s *server) logInWithServiceKey(ctx context.Context, source string) error {
	key, err := readServiceKey(ctx, source)
	if err != nil {
		return err
	}
	return s.locked(ctx, func() error {
		saved, err := s.loadKey(ctx)
		if err != nil {
			return err
		}
		if saved.ID() != "" && saved.ID() != key.ID() {
			return s.keyInTheWay()
		}
		s.settings.KeyKind = protocol.KeyService
		return s.replaceSession(ctx, saved, clienttransport.KeyInMemory(key), "")
	})
}

// holdsKey also finds a key in quotes or behind a variable's name.
var holdsKey = regexp.MustCompile(`^\s*otjwt1\.|otjwt1\.\S+\.[\w-]{43}`)

func readServiceKey(ctx context.Context, source string) (clienttransport.Key, error) {
	// An error about a missing file would repeat the key.
	if source == "" || holdsKey.MatchString(source) {
		return clienttransport.Key{}, usagef("--service-key takes a file name or -, never the key itself")
	}
	if source != "-" {
		return clienttransport.KeyFile(source).Load(ctx)
	}
	text, err := newInput().secret("service key")
	if err != nil {
		return clienttransport.Key{}, err
	}
	key, err := clienttransport.ParseKey(text)
	if err != nil {
		return key, usagef("the service key: %w", err)
	}
	return key, nil
}

// replaceSession logs in with keys, saves the result, and ends the session
// that savedKey had. It needs the lock. A refused login saves nothing.
func (s *server) replaceSession(ctx context.Context, savedKey clienttransport.Key, keys clienttransport.KeyStore, password string) error {
	old, hadSession, err := load[savedToken](s.path(tokenFile))
	if err != nil {
		return err
	}
	token, err := s.logIn(ctx, keys, password)
	if err != nil {
		return err
	}
	token.LoginID = rand.Text()
	if hadSession && old.KeyID == token.KeyID {
		token.LoginID = old.LoginID // the same user, and no logout: calls under way may go on
	}
	if err := s.saveLogin(ctx, keys, token); err != nil {
		return err
	}
	notef("Logged in to %s with key %s.", s.origin, token.KeyID)
	// A change of key has ended the old key's sessions already.
	if hadSession && old.KeyID == token.KeyID && old.KeyID == savedKey.ID() {
		if err := s.endSession(ctx, old, savedKey); err != nil {
			notef("otjwt: warning: the previous session may still be open: %v", err)
		}
	}
	return nil
}

// saveLogin writes each file before the one that depends on it.
func (s *server) saveLogin(ctx context.Context, keys clienttransport.KeyStore, token savedToken) error {
	if err := s.saveSettings(); err != nil {
		return err
	}
	if keys != s.keys() {
		key, err := keys.Load(ctx)
		if err == nil {
			err = s.keys().Save(ctx, key)
		}
		if err != nil {
			return err
		}
	}
	return save(s.path(tokenFile), token)
}
