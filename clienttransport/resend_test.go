package clienttransport_test

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestRetryWhoseGetBodyOutlastsItsLoginIsNotSent(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		client := w.transport(Config{Grant: w.grant("alice"), CoveredBodyBytes: 1, Base: rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
			if req.URL.Path == "/auth/logout" {
				return nil, io.ErrClosedPipe // so the session stays open on the server
			}
			return w.RoundTrip(req)
		})})
		w.before("/upload", sleep(time.Hour)) // the first try is refused
		req, err := http.NewRequest("POST", homeURL+"/upload", strings.NewReader("order"))
		rig.OK(t, err)
		again := newSpyBody("order")
		req.GetBody = func() (io.ReadCloser, error) {
			rig.Is(t, client.Logout(t.Context()), io.ErrClosedPipe)
			return again, nil
		}
		rig.Is(t, sendVia(client)(req), ErrLoginRequired)
		rig.Equal(t, []int{w.count("/upload"), int(again.closed.Load())}, []int{1, 1})
	})
}
