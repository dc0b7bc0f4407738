package clienttransport_test

import (
	"io"
	"net/http"
	"testing"
	"time"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/nethttp"
)

func TestWrongOriginIsNamedAsALikelyCause(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		const called = "http://localhost:8080"
		store := w.account("alice")
		err := w.transport(Config{BaseURL: called, KeyStore: store, Password: password}).Login(t.Context())
		rig.Is(t, err, ErrInvalidCredentials)
		withGrant := w.transport(Config{BaseURL: called, Grant: w.grant("alice")})
		_, refusal := do(withGrant, newGet(called+"/x"))
		for _, err := range []error{err, refusal, withGrant.Renew(t.Context()), withGrant.Logout(t.Context())} {
			rig.Contains(t, err, "signed for "+called+",", "Config.Origins")
		}

		// This request's signature has passed, so its origin is right.
		err = w.transport(Config{KeyStore: store, Password: password}).ChangePassword(t.Context(), "mistyped", "a new password")
		rig.Is(t, err, ErrInvalidCredentials)
		rig.Lacks(t, err, "origin")
	})
}

func TestMissingMountIsNamedAsALikelyCause(t *testing.T) {
	page := func(text string) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, text) })
	}
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		store, grant := w.account("alice"), w.grant("alice")
		time.Sleep(time.Hour)
		for _, w.handler = range []http.Handler{http.NotFoundHandler(), page("<html>"), page("{}"), nethttp.Middleware(w.auth)(http.NotFoundHandler())} {
			const prefix = "/elsewhere"
			_, err := w.transport(Config{EndpointPrefix: prefix, KeyStore: KeyInMemory(Key{}), Password: password}).Register(t.Context(), Registration{Username: "bob"})
			for _, err := range []error{
				err,
				w.get(w.transport(Config{EndpointPrefix: prefix, KeyStore: store, Password: password})),
				w.get(w.transport(Config{EndpointPrefix: prefix, Grant: grant})),
			} {
				rig.Contains(t, err, "Mount may be missing", "BaseURL", "EndpointPrefix")
			}
		}
	})
}
