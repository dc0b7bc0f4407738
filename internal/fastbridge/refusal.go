package fastbridge

import (
	"errors"

	"github.com/otjwt/otjwt/core"
)

// WithStatus takes what OnError has returned. If that is the refusal, it adds the
// status that clients need in order to renew, as the error that Fiber's error
// handler looks for. Its text goes to the client, and so leaves out the cause.
func WithStatus[E error](returned error, refusal *core.Error, newError func(status int, message ...string) E) error {
	if _, hasStatus := errors.AsType[E](returned); hasStatus || !errors.Is(returned, refusal) {
		return returned
	}
	return returnedRefusal{returned, newError(refusal.Status, string(refusal.Code)+": "+refusal.Detail)}
}

type returnedRefusal struct{ returned, status error }

func (r returnedRefusal) Error() string   { return r.status.Error() }
func (r returnedRefusal) Unwrap() []error { return []error{r.returned, r.status} }
