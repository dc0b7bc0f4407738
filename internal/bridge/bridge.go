// Package bridge holds the translation that more than one adapter needs.
package bridge

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/wire"
)

// Request translates a net/http request.
func Request(w http.ResponseWriter, r *http.Request) core.Request {
	// RequestURI survives StripPrefix and routers' rewriting, which change URL.
	req := core.Request{Method: r.Method, Target: r.RequestURI, Header: r.Header, RemoteAddr: r.RemoteAddr}
	if req.Target == "" { // built by hand and given straight to a handler
		req.Target = r.URL.RequestURI()
	}
	if r.Body != nil && r.Body != http.NoBody {
		req.Body, req.ContentLength = r.Body, r.ContentLength
		if len(r.PostForm) > 0 || r.MultipartForm != nil {
			req.Body = LostBody("the body was parsed as a form before it could be checked: put otjwt's middleware first")
		}
		// If a wrapper hides the connection, only the server's ReadTimeout applies.
		req.Interrupt = func() { _ = http.NewResponseController(w).SetReadDeadline(time.Now()) }
	}
	return req
}

// LostBody stands for a body that was parsed before the middleware ran: what is
// left of it is not what the handler will see. Its text reaches the log.
type LostBody string

func (b LostBody) Read([]byte) (int, error) { return 0, errors.New(string(b)) }

// Refusal returns the error of Verify as what it always is.
func Refusal(err error) *core.Error {
	refusal, _ := errors.AsType[*core.Error](err)
	return refusal
}

// Exempt reports whether a middleware leaves the endpoint at path unchecked. One
// that demands scopes guards registration, the only door open to strangers.
func Exempt(path string, policy *core.Policy) bool {
	return len(policy.Scopes) == 0 || !strings.HasSuffix(path, wire.PathRegister)
}

// RemoveUploads deletes the temporary files of a form that was parsed on a copy
// of a request. net/http deletes only those of the original.
func RemoveUploads(original, copied *http.Request) {
	if form := copied.MultipartForm; form != nil && form != original.MultipartForm {
		_ = form.RemoveAll()
	}
}

// Verified returns r with its identity, and with the body that Verify has read.
func Verified(r *http.Request, req *core.Request, id *core.Identity) *http.Request {
	if id == nil {
		return r
	}
	r = r.WithContext(core.WithIdentity(r.Context(), id))
	if req.Buffered != nil {
		r.Body = io.NopCloser(bytes.NewReader(req.Buffered))
	}
	return r
}

// Serve answers a request to the endpoint at path.
func Serve(w http.ResponseWriter, r *http.Request, auth *core.Auth, path string) {
	req := Request(w, r)
	Write(w, auth.Serve(r.Context(), path, &req))
}

// Write sends a response.
func Write(w http.ResponseWriter, response core.Response) {
	CopyHeader(w.Header(), response.Header)
	w.WriteHeader(response.Status)
	_, _ = w.Write(response.Body) // nobody is left to tell
}

// IssueWithCookie opens a session and sets its cookie.
func IssueWithCookie(w http.ResponseWriter, r *http.Request, auth *core.Auth, login core.Login) (core.Grant, error) {
	grant, cookie, err := auth.IssueWithCookie(r.Context(), r.Header, login)
	if err == nil {
		CopyHeader(w.Header(), CookieHeader(cookie))
	}
	return grant, err
}

// CookieHeader returns the headers of a response that carries a grant and its cookie.
func CookieHeader(cookie *http.Cookie) http.Header {
	return http.Header{"Set-Cookie": {cookie.String()}, "Cache-Control": {"no-store"}}
}

// ChallengeHeader returns the headers that clients need whatever body a custom
// error handler writes.
func ChallengeHeader(refusal *core.Error) http.Header {
	header := refusal.Response().Header
	header.Del("Content-Type")
	return header
}

// HeaderWriter is the response header of net/http or fasthttp.
type HeaderWriter interface {
	Set(name, value string)
	Add(name, value string)
}

// CopyHeader keeps the cookies and exposed headers of other middleware.
func CopyHeader(dst HeaderWriter, src http.Header) {
	for name := range src {
		if name == "Set-Cookie" || name == "Access-Control-Expose-Headers" {
			dst.Add(name, src.Get(name))
		} else {
			dst.Set(name, src.Get(name))
		}
	}
}
