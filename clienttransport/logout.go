package clienttransport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/otjwt/otjwt/internal/wire"
)

// maxLeaving bounds the sessions that failed logouts leave to the next one.
const maxLeaving = 16

// leftSession is what remains of a login that has ended here, but not yet on
// the server. It signs nothing but its own logout.
type leftSession struct {
	session *session
	given   *Grant // if it never became a session
}

// leave needs t.mu.
func (t *Transport) leave(left *leftSession) {
	t.leaving = append(t.leaving[max(len(t.leaving)+1-maxLeaving, 0):], left)
}

// beginSave makes Logout wait until done is called or ctx ends: once Logout has
// returned, the KeyStore may hold the next user's key.
func (t *Transport) beginSave(ctx context.Context) (done func()) {
	ctx, cancel := context.WithCancel(ctx)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.saving = append(t.saving, ctx.Done())
	return func() {
		cancel()
		t.mu.Lock()
		defer t.mu.Unlock()
		t.saving = slices.DeleteFunc(t.saving, func(other <-chan struct{}) bool { return other == ctx.Done() })
	}
}

// Logout ends the login. From the moment of the call, requests fail with
// ErrLoginRequired: new ones until Login, and for good those that have begun but
// are not yet sent. After an error the server may still hold the session: call
// Logout again. It waits for a KeyStore's Save that is under way.
func (t *Transport) Logout(ctx context.Context) error { return t.logOut(ctx, nil) }

// logOut ends l, or the current login if l is nil.
func (t *Transport) logOut(ctx context.Context, l *login) error {
	t.mu.Lock()
	cmp.Or(l, t.login.Load()).end(errLoggedOut)
	leaving, saving := slices.Clone(t.leaving), slices.Clone(t.saving)
	t.mu.Unlock()

	if w, ok := ctx.Value(watchKey{}).(*watch); ok && w.String() == string(callbackSave) {
		saving = nil // Save itself has called, and would wait for itself
	}
	return superviseErr(ctx, t.timeout, func(ctx context.Context) (failure error) {
		for _, left := range slices.Backward(leaving) {
			err := t.endLeftSession(ctx, left)
			// A token that cannot be signed for any more is reported once: no retry can help.
			if failure = cmp.Or(failure, err); err == nil || errors.Is(err, errInvalidToken) || errors.Is(err, ErrNoKey) {
				t.mu.Lock()
				t.leaving = slices.DeleteFunc(t.leaving, func(other *leftSession) bool { return other == left })
				t.mu.Unlock()
			}
		}
		for _, saved := range saving {
			select {
			case <-saved:
			case <-ctx.Done():
				return cmp.Or(failure, fmt.Errorf("otjwt: %s is still running: %w", callbackSave, context.Cause(ctx)))
			}
		}
		return failure
	})
}

func (t *Transport) endLeftSession(ctx context.Context, left *leftSession) (err error) {
	s := left.session
	if s == nil {
		if s, err = t.resume(ctx, *left.given); err != nil {
			return err
		}
	}
	return t.endSession(ctx, s)
}

func (t *Transport) endSession(ctx context.Context, s *session) error {
	_, err := persist(ctx, t, func() (none, error) { return postSigned[none](ctx, t, s, wire.PathLogout) }, waitOut)
	if err != nil && !errors.Is(err, errSessionEnded) {
		return fmt.Errorf("logging out: %w", err)
	}
	return nil
}
