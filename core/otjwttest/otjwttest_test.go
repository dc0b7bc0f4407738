package otjwttest_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/fiberotp"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/nethttp"
)

var admin = core.Login{Subject: "u1", Scopes: []string{"admin"}, Claims: map[string]string{"tenant": "acme"}}

func routes(auth *core.Auth) http.Handler {
	mux := http.NewServeMux()
	nethttp.Mount(mux, auth)
	mux.Handle("/", nethttp.RequireScopes(auth, "admin")(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		claims, _ := nethttp.Claims[struct{ Tenant string }](r)
		body, _ := io.ReadAll(r.Body)
		_, _ = fmt.Fprintf(w, "%s of %s sent %q", nethttp.Identity(r).Subject, claims.Tenant, body)
	})))
	return mux
}

func TestRequest(t *testing.T) {
	for _, mode := range []core.Mode{core.ModeRequest, core.ModeTOTP, core.ModeHOTP} {
		auth := otjwttest.NewAuth(t, core.Config{Mode: mode, Now: new(rig.Clock).Now})
		w := httptest.NewRecorder()
		routes(auth).ServeHTTP(w, otjwttest.Request(t, auth, admin, "POST", "/é?q=1", strings.NewReader("tea")))
		rig.Equal(t, w.Body.String(), `u1 of acme sent "tea"`)

		w = httptest.NewRecorder()
		routes(auth).ServeHTTP(w, otjwttest.Request(t, auth, core.Login{Subject: "u2"}, "GET", "/", nil))
		rig.Equal(t, w.Code, 403)
	}
}

func TestRequestWithFiber(t *testing.T) {
	auth := otjwttest.NewAuth(t, core.Config{})
	app := fiber.New()
	app.Use(fiberotp.Middleware(auth), func(c *fiber.Ctx) error { return c.SendStatus(204) })
	for method, body := range map[string]io.Reader{"GET": nil, "POST": strings.NewReader("tea")} {
		resp, err := app.Test(otjwttest.Request(t, auth, admin, method, "/x?q=1", body), -1)
		rig.OK(t, err)
		rig.OK(t, resp.Body.Close())
		rig.Equal(t, resp.StatusCode, 204)
	}
}

func TestClientRenews(t *testing.T) {
	clock := new(rig.Clock)
	server, auth := otjwttest.NewServer(t, core.Config{Now: clock.Now, EndpointPrefix: "/session"}, routes)
	client := otjwttest.Client(t, auth, admin)
	for range 2 {
		resp, err := client.Get(server.URL)
		rig.OK(t, err)
		body, _ := io.ReadAll(resp.Body)
		rig.OK(t, resp.Body.Close())
		rig.Equal(t, string(body), `u1 of acme sent ""`)
		clock.Advance(time.Hour)
	}
}
