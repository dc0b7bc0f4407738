package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

var confirmCommand = command{
	name: "confirm", operands: "SERVER",
	summary: "Prove again who you are, for a route that answers login_too_old",
	details: `The password, and then the authenticator app's code if the server demands it,
come from prompts or from two lines of standard input.`,
	define: func(f *flags) action {
		o := defineServerFlags(f)
		return func(ctx context.Context, operands []string) error {
			c, err := o.openSession(ctx, operands[0])
			if err != nil {
				return err
			}
			return c.confirm(ctx)
		}
	},
}

const serviceCannotConfirm = "a service key has no user who could confirm"

// adviseConfirming adds the cure to a login_too_old.
func (s *server) adviseConfirming(err error) error {
	switch {
	case !errors.Is(err, clienttransport.ErrLoginTooOld):
		return err
	case s.settings.KeyKind == protocol.KeyService:
		return fmt.Errorf("%w; %s", err, serviceCannotConfirm)
	}
	return fmt.Errorf("%w; run: otjwt confirm %s", err, s.origin)
}

func (c *session) confirm(ctx context.Context) error {
	if c.server.settings.KeyKind == protocol.KeyService {
		return usagef(serviceCannotConfirm)
	}
	in := newInput()
	password, err := in.secret("password")
	if err != nil {
		return err
	}
	// A server that demands a code says so before it looks at the password.
	if err = c.confirmWith(ctx, password, ""); !asksForCode(err) {
		return err
	}
	code, err := in.secret("authenticator code")
	if err != nil {
		return err
	}
	return c.confirmWith(ctx, password, code)
}

func asksForCode(err error) bool {
	refusal, ok := errors.AsType[*clienttransport.Error](err)
	return ok && refusal.Code == protocol.CodeInvalidRequest && slices.Contains(strings.Fields(refusal.Detail), "code")
}

func (c *session) confirmWith(ctx context.Context, password, code string) error {
	return c.use(ctx, func(t *clienttransport.Transport) error {
		err := t.Confirm(ctx, password, code)
		if errors.Is(err, clienttransport.ErrLoginRequired) {
			return c.server.sessionEnded(err) // or use would send a code that may be spent
		}
		if err != nil {
			return err
		}
		grant, _ := t.Grant()
		return c.server.saveConfirmed(ctx, c.saved.withFreshGrant(grant))
	})
}

// saveConfirmed replaces any token of the same session: one that a parallel
// invocation has renewed meanwhile has the earlier login time. A logout or a
// newer login stands.
func (s *server) saveConfirmed(ctx context.Context, confirmed savedToken) error {
	err := s.locked(ctx, func() error {
		current, found, err := load[savedToken](s.path(tokenFile))
		switch {
		case err != nil:
			return err
		case !found || wire.SessionID(current.Grant.Token) != wire.SessionID(confirmed.Grant.Token):
			return exitError{errors.New("the login has changed since this command began"), exitLoginNeeded}
		}
		confirmed.RenewAfter = current.RenewAfter
		return save(s.path(tokenFile), confirmed)
	})
	if err != nil {
		return fmt.Errorf("the confirmation was not saved: %w", err)
	}
	notef("Confirmed your login to %s.", s.origin)
	return nil
}
