package main

import (
	"context"
	"errors"
	"runtime"
)

var errLoginChanged = errors.New("the login has changed since this command began, so its call was not made")

// loginRef names a login, which lasts until a logout or a change of key. It is
// zero for none.
type loginRef struct{ keyID, loginID string }

func (t savedToken) login() loginRef { return loginRef{t.KeyID, t.LoginID} }

// openHeld is open for a command that acts under the saved login. It notes
// which that is before anything can take time, so that what one user began
// never goes out in the name of the next.
func (o *serverFlags) openHeld(ctx context.Context, text string) (*server, error) {
	s, err := o.locate(text)
	if err != nil {
		return nil, err
	}
	s.held = s.savedLogin(ctx)
	s.network, err = newNetwork(o.caFile)
	return s, err
}

// openEnrolled is open for a command that acts on the saved key. Like openHeld,
// it notes whose that is before anything can take time.
func (o *serverFlags) openEnrolled(ctx context.Context, text string) (*server, error) {
	s, err := o.locate(text)
	if err != nil {
		return nil, err
	}
	s.peek(ctx, func() error {
		saved, _, err := load[settings](s.path(settingsFile))
		s.enrollment = saved.EnrollmentID
		return err
	})
	s.network, err = newNetwork(o.caFile)
	return s, err
}

// checkEnrollment needs the lock. It leaves a file that cannot be read to the command.
func (s *server) checkEnrollment() error {
	if saved, found, _ := load[settings](s.path(settingsFile)); found && saved.EnrollmentID != s.enrollment {
		return exitError{errLoginChanged, exitLoginNeeded}
	}
	return nil
}

// savedLogin counts a file that cannot be read as no login, and resume reports why.
func (s store) savedLogin(ctx context.Context) (login loginRef) {
	s.peek(ctx, func() error {
		token, found, err := load[savedToken](s.path(tokenFile))
		if found {
			login = token.login()
		}
		return err
	})
	return login
}

// peek does not wait for the lock, whose holder may be changing the user.
func (s store) peek(ctx context.Context, read func() error) {
	if runtime.GOOS == "windows" {
		_ = s.locked(ctx, read) // there, a file that is being read cannot be replaced
	} else {
		_ = read()
	}
}

func (s *server) checkHeld(saved loginRef) error {
	switch saved {
	case loginRef{}:
		return s.loginNeeded("not logged in")
	case s.held:
		return nil
	}
	return exitError{errLoginChanged, exitLoginNeeded}
}
