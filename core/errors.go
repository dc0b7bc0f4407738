package core

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/otjwt/otjwt/internal/wire"
)

// ErrDenied is how the hooks in Config say no. [Auth.Issue] passes it on.
var ErrDenied = errors.New("otjwt: the application denied access")

// Code is the stable name of a refusal: a string such as "token_expired".
type Code = wire.Code

// The codes. docs/troubleshooting.md explains each.
const (
	CodeMissingToken       = wire.CodeMissingToken
	CodeInvalidToken       = wire.CodeInvalidToken
	CodeSessionEnded       = wire.CodeSessionEnded
	CodeTokenExpired       = wire.CodeTokenExpired
	CodeTokenReplayed      = wire.CodeTokenReplayed
	CodeClockSkew          = wire.CodeClockSkew
	CodeBodyMismatch       = wire.CodeBodyMismatch
	CodeBodyTooLarge       = wire.CodeBodyTooLarge
	CodeInsufficientScope  = wire.CodeInsufficientScope
	CodeInvalidRequest     = wire.CodeInvalidRequest
	CodeInvalidCredentials = wire.CodeInvalidCredentials
	CodeUsernameTaken      = wire.CodeUsernameTaken
	CodeRegistrationDenied = wire.CodeRegistrationDenied
	CodeRotateKey          = wire.CodeRotateKey
	CodeTooManyKeys        = wire.CodeTooManyKeys
	CodeMethodNotAllowed   = wire.CodeMethodNotAllowed
	CodeRateLimited        = wire.CodeRateLimited
	CodeUnavailable        = wire.CodeUnavailable
)

func statusOf(code Code) int {
	switch code {
	case CodeInvalidRequest:
		return http.StatusBadRequest
	case CodeInsufficientScope, CodeRegistrationDenied:
		return http.StatusForbidden
	case CodeMethodNotAllowed:
		return http.StatusMethodNotAllowed
	case CodeUsernameTaken, CodeRotateKey, CodeTooManyKeys:
		return http.StatusConflict
	case CodeBodyTooLarge:
		return http.StatusRequestEntityTooLarge
	case CodeRateLimited:
		return http.StatusTooManyRequests
	case CodeUnavailable:
		return http.StatusServiceUnavailable
	}
	return http.StatusUnauthorized
}

// Error is a refusal. Its fields are fit to show to the client; the text of
// Error may add a cause that is for the operator alone.
type Error struct {
	Status     int
	Code       Code
	Detail     string
	RetryAfter time.Duration // for 429 and 503

	cause       error
	time        int64 // the server's clock, Unix ms
	keyID, salt string
}

func refuse(code Code, detail string) *Error {
	return &Error{Status: statusOf(code), Code: code, Detail: detail}
}

func invalid(format string, args ...any) *Error {
	return refuse(CodeInvalidRequest, fmt.Sprintf(format, args...))
}

func rateLimited(detail string, wait time.Duration) *Error {
	e := refuse(CodeRateLimited, detail)
	e.RetryAfter = wait
	return e
}

func (e *Error) because(cause error) *Error {
	e.cause = cause
	return e
}

// also adds a second cause.
func (e *Error) also(cause error) *Error { return e.because(errors.Join(e.cause, cause)) }

// asRefusal fails closed: whatever is not a deliberate refusal is a 503, never
// a pass and never a 401 that would log a user out.
func asRefusal(err error) *Error {
	if refusal, ok := errors.AsType[*Error](err); ok {
		return refusal
	}
	return unavailable(err)
}

func unavailable(cause error) *Error {
	e := refuse(CodeUnavailable, "the server cannot check credentials right now; try again")
	e.RetryAfter = time.Second
	return e.because(cause)
}

func (e *Error) Error() string {
	text := "otjwt: " + string(e.Code) + ": " + e.Detail
	if e.cause != nil {
		text += " (" + e.cause.Error() + ")"
	}
	return text
}

// Unwrap returns the cause, if there is one.
func (e *Error) Unwrap() error { return e.cause }

// Response returns the refusal as the protocol sends it.
func (e *Error) Response() Response {
	r := jsonResponse(e.Status, wire.Problem{
		Status: e.Status, Title: http.StatusText(e.Status), Detail: e.Detail,
		Code: e.Code, Time: e.time, KeyID: e.keyID, Salt: e.salt,
	})
	r.Header.Set("Content-Type", wire.ProblemType)
	// Script on another origin must read these to renew and retry. It grants
	// no access: without the application's CORS headers it has no effect.
	r.Header.Set("Access-Control-Expose-Headers", "WWW-Authenticate, Retry-After")
	if e.Status == http.StatusUnauthorized {
		r.Header.Set("WWW-Authenticate", wire.Challenge{Code: e.Code, Time: e.time}.String())
	}
	if e.RetryAfter > 0 {
		r.Header.Set("Retry-After", strconv.FormatInt(int64((e.RetryAfter+time.Second-1)/time.Second), 10))
	}
	return r
}

// Response is an answer for an adapter to send. Its Set-Cookie and
// Access-Control-Expose-Headers add to those that other middleware has set.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
}

func emptyResponse(status int) Response {
	return Response{Status: status, Header: http.Header{"Cache-Control": {"no-store"}}}
}

func jsonResponse[T wire.Problem | wire.Grant | wire.KeyResponse | wire.KeyList](status int, message T) Response {
	body, err := json.Marshal(message)
	if err != nil {
		return emptyResponse(http.StatusServiceUnavailable)
	}
	r := emptyResponse(status)
	r.Header.Set("Content-Type", "application/json")
	r.Header.Set("X-Content-Type-Options", "nosniff")
	r.Body = append(body, '\n')
	return r
}
