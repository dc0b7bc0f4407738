package core

import (
	"io"
	"net/http"
	"time"
)

// Header gives all values of a request header. An http.Header is one.
type Header interface {
	Values(name string) []string
}

// Request is an HTTP request as an adapter hands it over. Its strings must not
// alias memory that the framework reuses.
type Request struct {
	// Method and Target are as they came on the wire, before any routing.
	Method, Target string
	Header         Header
	// RemoteAddr is the peer's IP address, with or without a port.
	RemoteAddr string

	// Body streams the bytes as sent, or is nil if Buffered holds them all. If
	// Verify reads Body, it leaves the bytes in Buffered and sets Body to nil.
	Body     io.Reader
	Buffered []byte
	// ContentLength, if positive, lets an oversized Body be refused unread.
	ContentLength int64
	// Interrupt, if not nil, makes a blocked read of Body fail. It is called
	// from another goroutine, but never after Verify or Serve has returned.
	Interrupt func()

	// Verified is the identity that Verify has already given to this very request.
	// The request may have changed since: only the policy is checked again.
	Verified *Identity
}

// IsPreflight reports whether r is a CORS preflight, which cannot carry a
// token. An adapter answers it with 204 and does not run the handler.
func (r *Request) IsPreflight() bool {
	return r.Method == http.MethodOptions && len(r.Header.Values("Authorization")) == 0 &&
		len(r.Header.Values("Origin")) > 0 && len(r.Header.Values("Access-Control-Request-Method")) > 0
}

// Policy is what a route demands. The zero Policy demands a valid token.
type Policy struct {
	// Scopes must all have been granted.
	Scopes []string
	// Optional lets a request without an OTJWT token through, with no identity,
	// unless Scopes or MaxLoginAge is set. A bad token is still refused.
	Optional bool
	// RequireCoveredBody refuses tokens that leave the body uncovered: those
	// for streams and large uploads, and all totp and hotp tokens.
	RequireCoveredBody bool
	// AllowURLToken accepts a token as the last query parameter of a GET, for
	// WebSocket, EventSource and download links.
	AllowURLToken bool
	// MaxAge replaces Limits.MaxAge, for a route behind a proxy that buffers
	// slow uploads. It cannot undo the refusal of an earlier middleware.
	MaxAge time.Duration
	// MaxLoginAge refuses with login_too_old unless the user has proved who they are
	// that recently. An unknown [Identity.LoginTime] is too old.
	MaxLoginAge time.Duration
}
