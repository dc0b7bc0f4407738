package forward_test

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/nethttp/forward"
)

var quiet = slog.New(slog.DiscardHandler)

// seen is a request as an upstream got it.
type seen struct {
	*http.Request
	body string
}

// claims are nil without an assertion. Its signature is tested in core and examples/upstream.
func (s seen) claims(t *testing.T) (claims jwt.MapClaims) {
	t.Helper()
	if values := s.Header.Values(forward.Header); len(values) > 0 {
		rig.Equal(t, len(values), 1)
		claims = jwt.MapClaims{}
		_, _, err := jwt.NewParser().ParseUnverified(values[0], claims)
		rig.OK(t, err)
	}
	return claims
}

type upstream struct {
	*httptest.Server
	mu   sync.Mutex
	seen []seen
}

// newUpstream records each request, and then lets answer, which may be nil, reply.
func newUpstream(t *testing.T, answer http.HandlerFunc) *upstream {
	u := new(upstream)
	u.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		u.mu.Lock()
		u.seen = append(u.seen, seen{r.Clone(t.Context()), string(body)})
		u.mu.Unlock()
		if answer != nil {
			answer(w, r)
		}
	}))
	t.Cleanup(u.Close)
	return u
}

// take returns what has come since the last call.
func (u *upstream) take() []seen {
	u.mu.Lock()
	defer u.mu.Unlock()
	taken := u.seen
	u.seen = nil
	return taken
}

func (u *upstream) one(t *testing.T) seen {
	t.Helper()
	taken := u.take()
	rig.Equal(t, len(taken), 1)
	return taken[0]
}

var alice = core.Login{Subject: "alice", Scopes: []string{"a", "b"}}
