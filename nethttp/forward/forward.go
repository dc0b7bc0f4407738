package forward

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/bridge"
	"github.com/otjwt/otjwt/internal/wire"
)

// Header carries the assertion.
const Header = "Otjwt-Assertion"

// Destination is a service that gets assertions.
type Destination struct {
	// Origin is where it is called, such as "https://orders.internal:8443".
	Origin string
	// Audience is what it expects in aud. Default Origin, as written.
	Audience string
	// OnlyScopes, unless nil, leaves out the caller's other scopes.
	OnlyScopes []string
	// AllowInsecureHTTP permits an http origin away from loopback. Whoever can read that
	// traffic can act as its callers at the service.
	AllowInsecureHTTP bool
}

func (d Destination) settle(auth *core.Auth) (origin string, to core.Recipient, err error) {
	bridge.Facts(auth)
	if _, err := auth.JWKS(); err != nil {
		return "", to, err
	}
	if origin, err = wire.ParseOrigin(d.Origin, d.AllowInsecureHTTP); err != nil {
		return "", to, fmt.Errorf("forward: Destination.Origin: %w", err)
	}
	if strings.Contains(origin, "*") {
		return "", to, fmt.Errorf("forward: Destination.Origin is %q: wildcards do not work, so list each service", origin)
	}
	to = core.Recipient{Audience: cmp.Or(d.Audience, strings.TrimSpace(d.Origin)), OnlyScopes: slices.Clone(d.OnlyScopes)}
	if err := wire.CheckAudience(to.Audience); err != nil {
		return "", to, fmt.Errorf("forward: %w", err)
	}
	return origin, to, nil
}

// JWKS serves the public keys that verify assertions. Put it outside the middleware, at
// /.well-known/jwks.json. It panics if auth only verifies, so that the mistake shows at start.
func JWKS(auth *core.Auth) http.Handler {
	bridge.Facts(auth)
	keys, err := auth.JWKS()
	if err != nil {
		panic(err)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet && r.Method != http.MethodHead {
			w.Header().Set("Allow", "GET, HEAD")
			w.WriteHeader(http.StatusMethodNotAllowed)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Cache-Control", "max-age=300")
		_, _ = w.Write(keys)
	})
}

// newBase takes no proxy from the environment, which would see the assertions.
func newBase() *http.Transport {
	return &http.Transport{
		DialContext:       (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
		ForceAttemptHTTP2: true, TLSHandshakeTimeout: 10 * time.Second, ExpectContinueTimeout: time.Second,
		MaxIdleConns: 1024, MaxIdleConnsPerHost: 256, IdleConnTimeout: 90 * time.Second,
	}
}

// isNamed also goes by the spellings that CGI and its heirs take for the same header.
func isNamed(name, header string) bool {
	if len(name) != len(header) {
		return false
	}
	return strings.EqualFold(strings.Map(func(r rune) rune {
		if 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' {
			return r
		}
		return '-'
	}, name), header)
}

func isAmong(name string, headers []string) bool {
	return slices.ContainsFunc(headers, func(header string) bool { return isNamed(name, header) })
}

func removeHeaders(from http.Header, headers ...string) {
	for name := range from {
		if isAmong(name, headers) {
			delete(from, name)
		}
	}
}

func hasHeader(in http.Header, headers ...string) bool {
	for name := range in {
		if isAmong(name, headers) {
			return true
		}
	}
	return false
}

// watchedBody calls atEnd when it has been read through, which is when trailers arrive.
type watchedBody struct {
	io.ReadCloser
	atEnd func()
}

func (b *watchedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if errors.Is(err, io.EOF) {
		b.atEnd()
	}
	return n, err
}
