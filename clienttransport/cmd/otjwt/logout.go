package main

import (
	"context"
	"fmt"

	"github.com/otjwt/otjwt/clienttransport"
)

var logoutCommand = command{
	name: "logout", operands: "SERVER",
	summary: "End the session and delete its saved token",
	details: "If the server cannot be told, the token stays, so that you can try again.",
	define: func(f *flags) action {
		o := defineServerFlags(f)
		force := f.Bool("force", false, "delete the token even if the server cannot be told")
		forget := f.Bool("forget-key", false, "delete the saved key too; this does not revoke it")
		return func(ctx context.Context, operands []string) error {
			s, err := o.openEnrolled(ctx, operands[0])
			if err != nil {
				return err
			}
			return s.locked(ctx, func() error { return s.logOut(ctx, *force, *forget) })
		}
	},
}

func (s *server) logOut(ctx context.Context, force, forget bool) error {
	if err := s.checkEnrollment(); err != nil {
		return err
	}
	if err := s.endSavedSession(ctx); err != nil {
		if !force {
			return fmt.Errorf("%w; nothing was deleted: try again, or use --force", err)
		}
		notef("otjwt: warning: the session may still be open on the server: %v", err)
	}
	if forget {
		return s.forgetKey()
	}
	return s.remove(tokenFile)
}

func (s *server) endSavedSession(ctx context.Context) error {
	key, token, found, err := s.loadLogin(ctx)
	switch {
	case err != nil:
		return err
	case !found:
		notef("Not logged in to %s.", s.origin)
		return nil
	case token.KeyID != key.ID():
		return fmt.Errorf("the session's key, %s, is no longer saved", token.KeyID)
	}
	if err := s.endSession(ctx, token, key); err != nil {
		return err
	}
	notef("Logged out of %s.", s.origin)
	return nil
}

func (s *server) endSession(ctx context.Context, token savedToken, key clienttransport.Key) error {
	c, err := s.takeUp(token, key)
	if err != nil {
		return err
	}
	return c.transport.Logout(ctx)
}

func (s *server) forgetKey() error {
	if err := s.remove(tokenFile, keyFile, settingsFile); err != nil {
		return err
	}
	notef("This device no longer holds a key for %s.", s.origin)
	return nil
}
