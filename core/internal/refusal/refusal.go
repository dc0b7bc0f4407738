// Package refusal says no in the protocol's words. Package core turns such an
// error into its public one on the way out.
package refusal

import (
	"errors"
	"fmt"
	"time"

	"github.com/otjwt/otjwt/core/protocol"
)

// Error is a refusal. Detail is for the client, and Cause for the log alone.
type Error struct {
	Code       protocol.Code
	Detail     string
	RetryAfter time.Duration
	Cause      error
	// KeyID and Salt lead to the successor, in a rotate_key.
	KeyID, Salt string
	Caller      Caller
}

// Caller is who a refused client has shown itself to be, for the log.
type Caller struct{ Subject, SessionID, KeyID string }

// New returns a refusal without a cause.
func New(code protocol.Code, detail string) *Error { return &Error{Code: code, Detail: detail} }

// Invalid refuses a request's content.
func Invalid(format string, args ...any) *Error {
	return New(protocol.CodeInvalidRequest, fmt.Sprintf(format, args...))
}

// Unavailable says that the server has failed.
func Unavailable(cause error) *Error {
	return &Error{Code: protocol.CodeUnavailable, Detail: "the server cannot check credentials right now; try again", RetryAfter: time.Second, Cause: cause}
}

// Of fails closed: whatever is not a deliberate refusal is a 503, never a pass
// and never a 401 that would log a user out.
func Of(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	return Unavailable(err)
}

// Blame returns nil for nil, and else err as a refusal of that caller.
func Blame(err error, caller Caller) error {
	if err == nil {
		return nil
	}
	e := Of(err)
	e.Caller = caller
	return e
}

// SessionEnded has the same words whatever the cause, which may be nil.
func SessionEnded(cause error) *Error {
	return New(protocol.CodeSessionEnded, "the session has ended; log in again").Because(cause)
}

// BadCredentials tells only the operator which credential was wrong.
func BadCredentials(why string) *Error {
	return New(protocol.CodeInvalidCredentials, "the credentials are wrong or no longer valid").Because(errors.New(why))
}

// RateLimited says when to try again.
func RateLimited(detail string, wait time.Duration) *Error {
	return &Error{Code: protocol.CodeRateLimited, Detail: detail, RetryAfter: wait}
}

// Because sets the cause.
func (e *Error) Because(cause error) *Error {
	e.Cause = cause
	return e
}

// Has reports whether err is a refusal with the code.
func Has(err error, code protocol.Code) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && e.Code == code
}

func (e *Error) Error() string {
	text := "otjwt: " + string(e.Code) + ": " + e.Detail
	if e.Cause != nil {
		text += " (" + e.Cause.Error() + ")"
	}
	return text
}

func (e *Error) Unwrap() error { return e.Cause }
