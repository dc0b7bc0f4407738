package adaptertest

import (
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// These tests are about what the frameworks do behind a middleware's back.

func (u suite) TestFormParsedBeforeTheMiddlewareIsNoEmptyBody(t *testing.T) {
	u.onNetHTTP().eachFramework(t, func(t *testing.T, f Framework) {
		s := start(t, OnNetHTTP(func(a *App) http.Handler {
			protected := f.Protect(a.Auth, a)
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				r.FormValue("anything")
				protected.ServeHTTP(w, r)
			})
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
	})
}

func (u suite) TestUploadsLeaveNoTemporaryFiles(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	files := func() int { entries, _ := os.ReadDir(dir); return len(entries) }
	upload := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ParseMultipartForm(1) != nil || files() != 1 {
			w.WriteHeader(http.StatusTeapot)
		}
	})
	u.onNetHTTP().eachFramework(t, func(t *testing.T, f Framework) {
		s := start(t, OnNetHTTP(func(a *App) http.Handler { return f.Protect(a.Auth, upload) }), core.Config{})
		body, contentType := multipartBody(t, "content")
		s.expect(s.signed(s.signer(), post, "/", body, "Content-Type", contentType), passed)
		testenv.Eventually(t, "the file is removed", func() bool { return files() == 0 })
	})
}

func (u suite) TestTrailerDoesNotSetTheClientAddress(t *testing.T) {
	u.eachSite(t, core.Config{TrustedProxies: []string{"127.0.0.1"}}, func(s *site) {
		got := s.read(s.dial("POST /auth/login HTTP/1.1\r\nHost: x\r\nx-forwarded-for: 192.0.2.1\r\nTransfer-Encoding: chunked\r\n\r\n" +
			"1\r\nx\r\n0\r\nX-Forwarded-For: 192.0.2.66\r\n\r\n"))
		rig.Equal(s, got.StatusCode, 400)
		rig.Lacks(s, s.log.String(), "192.0.2.66")
		if got.problem.Code != "" { // a recent fasthttp refuses such a trailer itself
			rig.Contains(s, s.log.String(), "addr=192.0.2.1")
		}
	})
}

func (u suite) TestBadTrailerPutsNoLaterRequestInTheLog(t *testing.T) {
	u.streaming().eachSite(t, core.Config{}, func(s *site) {
		s.read(s.dial("POST /auth/login HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n0\r\nHost: x\r\n\r\n" +
			"GET /api/x HTTP/1.1\r\nHost: x\r\nCookie: a-secret\r\n\r\n"))
		rig.Contains(s, s.log.String(), "path=/auth/login")
		rig.Lacks(s, s.log.String(), "a-secret")
	})
}

func (u suite) TestFiberWithoutHeaderNormalizing(t *testing.T) {
	u.where(func(f Framework) bool { return f.Fiber != nil }).eachFramework(t, func(t *testing.T, f Framework) {
		s := start(t, f.Fiber.Unnormalized, core.Config{})
		s.expect(s.read(s.dial("GET /api/x HTTP/1.1\r\nHost: x\r\nauthorization: %s\r\n\r\n", s.signer().Sign(get, "/api/x", ""))), passed)
	})
}

// Fiber v3 parses no form early if it streams.
func (u suite) TestFiberWithoutMountNamesTheMultipartSetting(t *testing.T) {
	u.where(Framework.buffers).eachCatchAll(t, false, core.Config{}, func(t *testing.T, s *site, _ string) {
		body, contentType := multipartBody(t, "content")
		for _, signedBody := range []string{body, ""} {
			token := s.signer().Sign(post, "/x", signedBody)
			s.expect(s.send(post, "/x", body, token, "Content-Type", contentType), core.CodeBodyMismatch)
		}
		rig.Contains(t, s.log.String(), "DisablePreParseMultipartForm")
	})
}
