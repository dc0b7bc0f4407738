package nethttp_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/nethttp"
)

// A handler that dispatches a batch gives its context to requests that nobody has signed.
func TestContextOfAVerifiedRequestAdmitsNoOther(t *testing.T) {
	auth := otjwttest.NewAuth(t, core.Config{})
	protect, inner := nethttp.Middleware(auth), httptest.NewRecorder()
	admin := protect(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the handler ran without a token") }))
	protect(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		admin.ServeHTTP(inner, httptest.NewRequestWithContext(r.Context(), http.MethodGet, "/admin", nil))
	})).ServeHTTP(httptest.NewRecorder(), otjwttest.Request(t, auth, core.Login{Subject: "u1"}, http.MethodGet, "/batch", nil))
	rig.Equal(t, inner.Code, http.StatusUnauthorized)
}
