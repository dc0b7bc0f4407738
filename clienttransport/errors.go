package clienttransport

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

// Errors for errors.Is.
var (
	// ErrLoginRequired says that the session is over and that the Transport
	// cannot, or after Logout may not, open another. A request also gets it if
	// the login that it began under has given way to another.
	ErrLoginRequired = errors.New("otjwt: a login is required")
	// ErrNoKey says that a KeyStore is empty.
	ErrNoKey = errors.New("otjwt: no key is saved")
	// ErrKeyExists says that a new key would overwrite a saved one.
	ErrKeyExists = errors.New("otjwt: a key is already saved")

	// These match an [Error] with the code of the same name.
	ErrInvalidCredentials error = &Error{Code: protocol.CodeInvalidCredentials}
	ErrUsernameTaken      error = &Error{Code: protocol.CodeUsernameTaken}
	ErrTokenReplayed      error = &Error{Code: protocol.CodeTokenReplayed}
	ErrRateLimited        error = &Error{Code: protocol.CodeRateLimited}
	ErrUnavailable        error = &Error{Code: protocol.CodeUnavailable}

	// ErrLoginTooOld matches a route's demand that the user prove again who they
	// are: see [Refusal] and [Transport.Confirm]. The session goes on.
	ErrLoginTooOld error = &Error{Code: protocol.CodeLoginTooOld}
	// ErrPasswordRefused matches the refusal of a new password. The [Error]'s
	// Detail is the server's reason, for the user.
	ErrPasswordRefused error = &Error{Code: protocol.CodePasswordRefused}
)

var (
	errSessionEnded error = &Error{Code: protocol.CodeSessionEnded}
	errInvalidToken error = &Error{Code: protocol.CodeInvalidToken}

	// Why a login has ended.
	errLoggedOut    = fmt.Errorf("%w: Logout has been called", ErrLoginRequired)
	errOtherSubject = fmt.Errorf("%w: the session that this call began under has ended, and the new one is another subject's", ErrLoginRequired)
	errNewKey       = fmt.Errorf("%w: Register or AddDevice has saved a new key since this call began", ErrLoginRequired)

	errConfirmedEnded = fmt.Errorf("%w: the session that was confirmed has given way to another", ErrLoginRequired)
	errWaitsForItself = errors.New("otjwt: a callback of a login or renewal has called a method that would wait for that same login or renewal")
	errGoexit         = errors.New("ended its goroutine without returning")
)

// Error is a server's refusal.
type Error struct {
	Status int
	// Code is empty if the answer did not come from otjwt, but a proxy, say.
	Code       Code
	Detail     string
	RetryAfter time.Duration

	problem wire.Problem
	hint    string // a likely cause that only the client can name
}

func (e *Error) Error() string {
	text := "otjwt: refused"
	if e.Status != 0 {
		text += " with status " + strconv.Itoa(e.Status)
	}
	for _, part := range []string{string(e.Code), e.Detail} {
		if strings.ContainsFunc(part, func(r rune) bool { return !unicode.IsPrint(r) }) {
			part = strconv.Quote(part) // a server's text must not steer a terminal or forge a log line
		}
		if part != "" {
			text += ": " + part
		}
	}
	if e.hint != "" {
		text += " (" + e.hint + ")"
	}
	return text
}

// originHint is for refusals of a signature. The server cannot tell a wrong key
// from a wrong origin, and does not know which origin was signed for.
func originHint(origin string) string {
	return "a likely cause is the origin: the client signed for " + origin + ", which must be in the server's Config.Origins with the same scheme, host and port"
}

// Is matches an Error with the same code.
func (e *Error) Is(target error) bool {
	other, ok := target.(*Error)
	return ok && e.Code != "" && e.Code == other.Code
}

// Refusal returns an [Error] if resp is a refusal by otjwt, and nil for any
// answer of the handler's own. The body can still be read afterwards.
func Refusal(resp *http.Response) error {
	if resp.StatusCode < http.StatusBadRequest {
		return nil
	}
	var head []byte
	if strings.HasPrefix(resp.Header.Get("Content-Type"), wire.ProblemType) {
		// A failed read fails again for whoever reads the rest.
		head, _ = io.ReadAll(io.LimitReader(resp.Body, wire.MaxMessageSize))
		resp.Body = readCloser{io.MultiReader(bytes.NewReader(head), resp.Body), resp.Body}
	}
	if e := newError(resp, head); e.Code != "" {
		return e
	}
	return nil
}

func newError(resp *http.Response, body []byte) *Error {
	e := &Error{Status: resp.StatusCode}
	var problem wire.Problem
	if json.Unmarshal(body, &problem) == nil && wire.ValidTime(problem.Time) {
		e.Code, e.Detail, e.problem = problem.Code, problem.Detail, problem
	} else if challenge, ok := challengeOf(resp); ok { // a custom error handler wrote the body
		e.Code, e.problem.Time = challenge.Code, challenge.Time
	}
	if e.Code == protocol.CodeInvalidToken && resp.Request != nil && resp.Request.URL != nil {
		if origin, err := wire.Origin(resp.Request.URL); err == nil {
			e.hint = originHint(origin)
		}
	}
	if seconds, err := strconv.ParseUint(resp.Header.Get("Retry-After"), 10, 31); err == nil {
		e.RetryAfter = time.Duration(seconds) * time.Second
	}
	return e
}

func challengeOf(resp *http.Response) (wire.Challenge, bool) {
	if resp.StatusCode != http.StatusUnauthorized {
		return wire.Challenge{}, false
	}
	return wire.ParseChallenge(resp.Header.Values("WWW-Authenticate"))
}
