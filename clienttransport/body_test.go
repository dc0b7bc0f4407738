package clienttransport_test

import (
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"testing/iotest"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

// A pipe that is fed from another server fails so when that one hangs up.
func TestBodyWhoseErrorWrapsEOFIsNotTakenForWhole(t *testing.T) {
	hungUp := &url.Error{Op: "Get", URL: furtherURL, Err: io.EOF}
	for _, head := range []string{"", "half"} {
		inWorld(t, core.Config{}, func(t *testing.T, w *world) {
			client := w.transport(Config{Grant: w.grant("alice")})
			for _, send := range []func(*http.Request) error{sendVia(client), client.Sign} {
				req, err := http.NewRequest("POST", homeURL+"/x", io.MultiReader(strings.NewReader(head), iotest.ErrReader(hungUp)))
				rig.OK(t, err)
				rig.Is(t, send(req), hungUp)
			}
			rig.Equal(t, w.count("/x"), 0)
		})
	}
}
