package adaptertest

import (
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/gofiber/fiber/v2"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/fiberotp"
	"github.com/otjwt/otjwt/ginotp"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
	"github.com/otjwt/otjwt/nethttp"
)

// These tests are about what the frameworks do behind a middleware's back.

func handlerOf(build func(*core.Auth) http.Handler) framework {
	return framework{"", func(t *testing.T, l net.Listener, a *app) { serveHTTP(t, l, build(a.auth)) }}
}

const registration = `{"username":"demo","password":"password1"}`

func TestScopesGuardRegistrationButNotLogin(t *testing.T) {
	for _, f := range []framework{
		handlerOf(func(auth *core.Auth) http.Handler {
			mux := http.NewServeMux()
			nethttp.Mount(mux, auth)
			return nethttp.Middleware(auth)(nethttp.RequireScopes(auth, "admin")(mux))
		}),
		handlerOf(func(auth *core.Auth) http.Handler {
			r := gin.New()
			ginotp.Mount(r.Use(ginotp.Middleware(auth), ginotp.RequireScopes(auth, "admin")), auth)
			return r
		}),
		{"", func(t *testing.T, l net.Listener, a *app) {
			f := fiber.New(fiber.Config{DisableStartupMessage: true})
			fiberotp.Mount(f.Use(fiberotp.Middleware(a.auth), fiberotp.RequireScopes(a.auth, "admin")), a.auth)
			serveFiber(t, l, f)
		}},
	} {
		s := start(t, f, core.Config{Accounts: true})
		s.expect(s.send(post, "/auth/register", registration, ""), core.CodeMissingToken)
		s.expect(s.send(post, "/auth/login", "", ""), core.CodeInvalidRequest)
		s.expect(s.signed(s.signerFor(core.Login{Subject: "u1", Scopes: []string{"admin"}}), post, "/auth/register", registration), passed)
	}
}

func TestNetHTTPServesEndpointsOnlyWhereTheyAreMounted(t *testing.T) {
	s := start(t, handlerOf(func(auth *core.Auth) http.Handler {
		withEndpoints, without, outer := http.NewServeMux(), http.NewServeMux(), http.NewServeMux()
		nethttp.Mount(withEndpoints, auth)
		protect := nethttp.Middleware(auth)
		outer.Handle("/with/", http.StripPrefix("/with", protect(withEndpoints)))
		outer.Handle("/without/", http.StripPrefix("/without", protect(without)))
		otherRouter := protect(http.HandlerFunc(withEndpoints.ServeHTTP))
		outer.Handle("/other/", http.StripPrefix("/other", otherRouter))
		outer.Handle("/", otherRouter)
		return outer
	}), core.Config{Accounts: true})
	for path, want := range map[string]core.Code{
		"/with/auth/register": passed, "/auth/register": passed, "/auth%2Fregister": core.CodeMissingToken,
		"/without/auth/register": core.CodeMissingToken, "/other/auth/register": core.CodeMissingToken,
	} {
		s.expect(s.send(post, path, registration, ""), want)
	}
}

func TestFormParsedBeforeTheMiddlewareIsNoEmptyBody(t *testing.T) {
	s := start(t, handlerOf(func(auth *core.Auth) http.Handler {
		skip := func(r *http.Request) bool { return r.FormValue("skip") != "" }
		return nethttp.MiddlewareWith(auth, nethttp.Options{Skip: skip})(http.NotFoundHandler())
	}), core.Config{})
	req := s.request(post, "/pay?to=a", "to=b", "Authorization", s.signer().Sign(post, "/pay?to=a", ""), "Content-Type", "application/x-www-form-urlencoded")
	req.Body, req.ContentLength = io.NopCloser(req.Body), -1
	s.expect(do(s.raw, req), core.CodeBodyMismatch)
	rig.Contains(t, s.log.String(), "put otjwt's middleware first")

	// The multipart parser stops early, and would leave the signed bytes for us.
	form, contentType := multipartBody(t, "forged")
	parts := io.MultiReader(strings.NewReader(form+strings.Repeat(" ", 4096-len(form))), strings.NewReader("signed"))
	req = s.request(post, "/pay", "", "Authorization", s.signer().Sign(post, "/pay", "signed"), "Content-Type", contentType)
	req.Body, req.ContentLength = io.NopCloser(parts), -1
	s.expect(do(s.raw, req), core.CodeBodyMismatch)
	rig.Equal(t, strings.Count(s.log.String(), "put otjwt's middleware first"), 2)
}

func TestUploadsLeaveNoTemporaryFiles(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	files := func() int { entries, _ := os.ReadDir(dir); return len(entries) }
	upload := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ParseMultipartForm(1) != nil || files() != 1 {
			w.WriteHeader(http.StatusTeapot)
		}
	})
	for _, f := range []framework{
		handlerOf(func(auth *core.Auth) http.Handler { return nethttp.Middleware(auth)(upload) }),
		handlerOf(func(auth *core.Auth) http.Handler {
			r := gin.New()
			r.POST("/", ginotp.Middleware(auth), gin.WrapF(upload))
			return r
		}),
	} {
		s := start(t, f, core.Config{})
		body, contentType := multipartBody(t, "content")
		s.expect(s.signed(s.signer(), post, "/", body, "Content-Type", contentType), passed)
		testenv.Eventually(t, "the file is removed", func() bool { return files() == 0 })
	}
}

func TestTrailerDoesNotSetTheClientAddress(t *testing.T) {
	eachSite(t, core.Config{TrustedProxies: []string{"127.0.0.1"}}, func(s *site) {
		s.read(s.dial("POST /auth/login HTTP/1.1\r\nHost: x\r\nx-forwarded-for: 192.0.2.1\r\nTransfer-Encoding: chunked\r\n\r\n" +
			"1\r\nx\r\n0\r\nX-Forwarded-For: 192.0.2.66\r\n\r\n"))
		rig.Contains(s, s.log.String(), "addr=192.0.2.1")
	})
}

func TestFiberWithoutHeaderNormalizing(t *testing.T) {
	s := start(t, framework{"", func(t *testing.T, l net.Listener, a *app) {
		serveFiber(t, l, a.fiber(fiber.Config{DisableHeaderNormalizing: true}))
	}}, core.Config{})
	s.expect(s.read(s.dial("GET /api/x HTTP/1.1\r\nHost: x\r\nauthorization: %s\r\n\r\n", s.signer().Sign(get, "/api/x", ""))), passed)
}
