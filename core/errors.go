package core

import (
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

// ErrDenied is how the hooks in Config say no. [Auth.Issue] passes it on.
var ErrDenied = errors.New("otjwt: the application denied access")

// The codes. docs/troubleshooting.md explains each.
const (
	CodeMissingToken       = protocol.CodeMissingToken
	CodeInvalidToken       = protocol.CodeInvalidToken
	CodeSessionEnded       = protocol.CodeSessionEnded
	CodeTokenExpired       = protocol.CodeTokenExpired
	CodeTokenReplayed      = protocol.CodeTokenReplayed
	CodeClockSkew          = protocol.CodeClockSkew
	CodeBodyMismatch       = protocol.CodeBodyMismatch
	CodeBodyTooLarge       = protocol.CodeBodyTooLarge
	CodeInsufficientScope  = protocol.CodeInsufficientScope
	CodeLoginTooOld        = protocol.CodeLoginTooOld
	CodePasswordRefused    = protocol.CodePasswordRefused
	CodeInvalidRequest     = protocol.CodeInvalidRequest
	CodeInvalidCredentials = protocol.CodeInvalidCredentials
	CodeUsernameTaken      = protocol.CodeUsernameTaken
	CodeRegistrationDenied = protocol.CodeRegistrationDenied
	CodeRotateKey          = protocol.CodeRotateKey
	CodeTooManyKeys        = protocol.CodeTooManyKeys
	CodeMethodNotAllowed   = protocol.CodeMethodNotAllowed
	CodeRateLimited        = protocol.CodeRateLimited
	CodeUnavailable        = protocol.CodeUnavailable
)

func statusOf(code Code) int {
	switch code {
	case CodeInvalidRequest, CodePasswordRefused:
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
	// inHandler leaves the challenge out, after which a client would repeat a request that has run.
	inHandler bool
}

func newError(r *refusal.Error) *Error {
	return &Error{Status: statusOf(r.Code), Code: r.Code, Detail: r.Detail, RetryAfter: r.RetryAfter, cause: r.Cause, keyID: r.KeyID, salt: r.Salt}
}

// errorInHandler is a refusal for a handler that is already running.
func errorInHandler(err error, now time.Time) *Error {
	e := newError(refusal.Of(err))
	e.time, e.inHandler = now.UnixMilli(), true
	return e
}

// public turns the refusals in an error into the type that callers of Auth know.
func public(err error) error {
	r, refused := errors.AsType[*refusal.Error](err)
	if !refused {
		return err
	}
	if several, ok := err.(interface{ Unwrap() []error }); ok {
		var each []error
		for _, one := range several.Unwrap() {
			each = append(each, public(one))
		}
		return errors.Join(each...)
	}
	return newError(r)
}

func (e *Error) Error() string {
	return refusal.New(e.Code, e.Detail).Because(e.cause).Error()
}

// Unwrap returns the cause, if there is one.
func (e *Error) Unwrap() error { return e.cause }

// Response returns the refusal as the protocol sends it. That of [Auth.Assert] or
// [Auth.SessionContext] has no challenge, so clients do not send the request again.
func (e *Error) Response() Response {
	r := jsonResponse(e.Status, wire.Problem{
		Status: e.Status, Title: http.StatusText(e.Status), Detail: e.Detail,
		Code: e.Code, Time: e.time, KeyID: e.keyID, Salt: e.salt,
	})
	r.Header.Set("Content-Type", wire.ProblemType)
	// Script on another origin must read these to renew and retry. It grants
	// no access: without the application's CORS headers it has no effect.
	r.Header.Set("Access-Control-Expose-Headers", "WWW-Authenticate, Retry-After")
	if e.Status == http.StatusUnauthorized && !e.inHandler {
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

func jsonResponse[T wire.Problem | protocol.Grant | wire.KeyResponse | wire.KeyList | wire.SessionList](status int, message T) Response {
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
