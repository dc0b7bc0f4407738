package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/otjwt/otjwt/clienttransport"
)

var registerCommand = command{
	name: "register", operands: "SERVER",
	summary: "Create an account, save its key and log in",
	details: `The password comes from a prompt or a line of standard input. The output is the
URI for an authenticator app, and on a terminal its QR code. It is shown once,
and is the only way to add another device.`,
	define: func(f *flags) action {
		e := defineEnrollment(f)
		qrFile := f.String("qr", "", "save the QR code to a new PNG `FILE` instead of drawing it")
		profile := f.String("profile", "", "`JSON` object to store with the account")
		return func(ctx context.Context, operands []string) error {
			return e.register(ctx, operands[0], *profile, *qrFile)
		}
	},
}

var addDeviceCommand = command{
	name: "add-device", operands: "SERVER",
	summary: "Get this device a key for an existing account and log in",
	details: `The password, and then the authenticator app's code, come from prompts or from
two lines of standard input.`,
	define: func(f *flags) action {
		e := defineEnrollment(f)
		code := f.String("code", "", "the `DIGITS` that the app shows, instead of asking for them")
		return func(ctx context.Context, operands []string) error { return e.addDevice(ctx, operands[0], *code) }
	},
}

// enrollment is what the two ways of getting a device key share.
type enrollment struct {
	*serverFlags
	username, label string
}

func defineEnrollment(f *flags) *enrollment {
	e := &enrollment{serverFlags: defineLoginFlags(f)}
	host, _ := os.Hostname() // a key may go without a label
	host, _, _ = strings.Cut(host, ".")
	f.StringVar(&e.username, "username", "", "the account's `NAME` (required)")
	f.StringVar(&e.label, "label", host, "`TEXT` that names this device in the list of keys (default: its host name)")
	return e
}

// prepare finds what it can of the reasons to fail before a password is typed.
func (e *enrollment) prepare(ctx context.Context, text string) (*server, error) {
	if e.username == "" {
		return nil, usagef("--username is required")
	}
	s, err := e.open(text)
	if err != nil {
		return nil, err
	}
	return s, s.locked(ctx, func() error { return s.checkVacant(ctx) })
}

func (e *enrollment) register(ctx context.Context, text, profile, qrFile string) error {
	account := clienttransport.Registration{Username: e.username, Label: e.label}
	if profile != "" {
		if !json.Valid([]byte(profile)) {
			return usagef("--profile is not JSON")
		}
		account.Profile = json.RawMessage(profile)
	}
	if _, err := os.Lstat(qrFile); err == nil || qrFile == "-" {
		return usagef("--qr must name a file that does not exist yet")
	}
	s, err := e.prepare(ctx, text)
	if err != nil {
		return err
	}
	password, err := newInput().newSecret("password")
	if err != nil {
		return err
	}
	return s.enroll(ctx, password, func(t *clienttransport.Transport) error {
		answer, err := t.Register(ctx, account)
		if err != nil {
			return err
		}
		if err := showAuthenticator(answer.OTPAuth, qrFile); err != nil {
			// Until its first login, an account can be registered anew.
			return errors.Join(fmt.Errorf("%w; register again with the same password", err), s.remove(keyFile))
		}
		notef("Registered %s as subject %s. Add the URI to an authenticator app now: it is not saved.", e.username, answer.Subject)
		return nil
	})
}

func (e *enrollment) addDevice(ctx context.Context, text, code string) error {
	s, err := e.prepare(ctx, text)
	if err != nil {
		return err
	}
	in := newInput()
	password, err := in.secret("password")
	if err == nil && code == "" {
		code, err = in.secret("authenticator code")
	}
	if err != nil {
		return err
	}
	return s.enroll(ctx, password, func(t *clienttransport.Transport) error {
		_, err := t.AddDevice(ctx, clienttransport.Device{Username: e.username, Code: code, Label: e.label})
		return err
	})
}

func (s *server) checkVacant(ctx context.Context) error {
	key, err := s.loadKey(ctx)
	switch {
	case err != nil:
		return err
	case key.ID() != "":
		return s.keyInTheWay()
	}
	return s.checkScheme()
}

// enroll holds the lock from the check to the login, so that of two parallel
// enrollments one is refused and no key is lost.
func (s *server) enroll(ctx context.Context, password string, getKey func(*clienttransport.Transport) error) error {
	return s.locked(ctx, func() error {
		if err := s.checkVacant(ctx); err != nil {
			return err
		}
		t, err := s.transport(clienttransport.Config{KeyStore: s.keys(), Password: password})
		if err != nil {
			return err
		}
		if err := s.saveSettings(); err != nil {
			return err
		}
		if err := getKey(t); err != nil {
			return err
		}
		if err := s.replaceSession(ctx, clienttransport.Key{}, s.keys(), password); err != nil {
			return fmt.Errorf("%w; the key is saved, so run: otjwt login %s", err, s.origin)
		}
		return nil
	})
}
