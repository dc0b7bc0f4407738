package otjwttest_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/nethttp"
)

// exampleT stands in for the *testing.T that an Example does not get.
type exampleT struct{ testing.TB }

func (exampleT) Helper()                  {}
func (exampleT) Cleanup(func())           {}
func (exampleT) Output() io.Writer        { return io.Discard }
func (exampleT) Context() context.Context { return context.Background() }

func ExampleRequest() {
	t := exampleT{}
	auth := otjwttest.NewAuth(t, core.Config{})
	handler := nethttp.RequireScopes(auth, "admin")(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, nethttp.Identity(r).Subject)
	}))

	req := otjwttest.Request(t, auth, core.Login{Subject: "user-1", Scopes: []string{"admin"}}, "GET", "/admin", nil)

	w := httptest.NewRecorder()
	handler.ServeHTTP(w, req)
	fmt.Println(w.Code, w.Body)
	// Output: 200 user-1
}
