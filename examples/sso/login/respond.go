package login

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/otjwt/otjwt/core"
)

// failure is an error whose code the client may know. The cause is only logged.
type failure struct {
	status int
	code   string
	cause  error
}

func (f *failure) Error() string { return f.cause.Error() }
func (f *failure) Unwrap() error { return f.cause }

func malformed(cause error) error { return &failure{http.StatusBadRequest, "invalid_request", cause} }
func refuse(cause error) error    { return &failure{http.StatusUnauthorized, "login_refused", cause} }
func denied(cause error) error    { return &failure{http.StatusForbidden, "access_denied", cause} }
func tooMany(cause error) error   { return &failure{http.StatusTooManyRequests, "rate_limited", cause} }

// report logs why a login failed and returns what to tell the client.
func (s *Server) report(r *http.Request, err error) (status int, code string) {
	status, code = http.StatusServiceUnavailable, "unavailable"
	if errors.Is(err, core.ErrDenied) {
		err = denied(err)
	} else if e, ok := errors.AsType[*core.Error](err); ok && e.Code == core.CodeInvalidRequest {
		err = refuse(err) // a subject or scope that Issue cannot take
	}
	if f, ok := errors.AsType[*failure](err); ok {
		status, code = f.status, f.code
	}
	// The libraries quote parts of what the client sent, so the length is capped.
	s.cfg.Logger.WarnContext(r.Context(), "login failed", "route", r.Pattern, "code", code, "reason", fmt.Sprintf("%.300v", err))
	return status, code
}

func (s *Server) fail(w http.ResponseWriter, r *http.Request, err error) {
	status, code := s.report(r, err)
	setHeaders(w, "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(map[string]string{"error": code})
}

// respond sends a grant in the one place where it belongs, a response body.
func (s *Server) respond(w http.ResponseWriter, r *http.Request, grant core.Grant, err error) {
	if err != nil {
		s.fail(w, r, err)
		return
	}
	setHeaders(w, "application/json")
	_ = json.NewEncoder(w).Encode(grant)
}

func setHeaders(w http.ResponseWriter, contentType string) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
}

func parseForm(w http.ResponseWriter, r *http.Request, maxBytes int64) error {
	r.Body = http.MaxBytesReader(w, r.Body, maxBytes)
	if err := r.ParseForm(); err != nil {
		return malformed(err)
	}
	return nil
}
