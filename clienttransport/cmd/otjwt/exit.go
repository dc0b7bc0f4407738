package main

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/otjwt/otjwt/clienttransport"
)

// Scripts depend on these numbers.
const (
	exitFailure     = 1
	exitUsage       = 2
	exitLoginNeeded = 3
	exitRefused     = 4
	exitTryLater    = 5
	exitNoAnswer    = 6
	exitCancelled   = 130
)

const exitHelp = `Exit codes:
  0    success
  1    any other failure, such as a file that cannot be read
  2    wrong flags, arguments or input
  3    a login is needed, or it changed while the command ran
  4    the server refused (HTTP 4xx, except 429)
  5    the server is busy or failed (HTTP 429 or 5xx)
  6    no whole answer (network, TLS or time limit)
  130  cancelled at a prompt`

// exitError is an error that knows its exit code.
type exitError struct {
	error
	code int
}

func (e exitError) Unwrap() error { return e.error }

func usagef(format string, args ...any) error {
	return exitError{fmt.Errorf(format, args...), exitUsage}
}

func exitCode(err error) int {
	if e, ok := errors.AsType[exitError](err); ok {
		return e.code
	}
	if refusal, ok := errors.AsType[*clienttransport.Error](err); ok {
		return statusExitCode(refusal.Status)
	}
	return exitFailure
}

func statusExitCode(status int) int {
	switch {
	case status == http.StatusTooManyRequests || status >= http.StatusInternalServerError:
		return exitTryLater
	case status >= http.StatusBadRequest:
		return exitRefused
	}
	return exitFailure
}
