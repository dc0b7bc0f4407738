// Package bridge holds what more than one adapter needs: the [Gate], and the
// translation to and from net/http.
package bridge

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/wire"
)

// Request translates a net/http request.
func Request(w http.ResponseWriter, r *http.Request) core.Request {
	req := core.Request{Method: r.Method, Target: Target(r), Header: r.Header, RemoteAddr: r.RemoteAddr, ContentLength: r.ContentLength}
	// Behind Fiber's adaptor the strings are fasthttp's buffers, which the next request
	// overwrites. Only net/http's own server, or a request built by hand, rules that out.
	if r.Body != nil && r.Context().Value(http.ServerContextKey) == nil {
		req.Method, req.Target, req.Header = strings.Clone(req.Method), strings.Clone(req.Target), borrowed(r.Header)
	}
	if r.Body != nil && r.Body != http.NoBody {
		req.Body = r.Body
		// If a wrapper hides the connection, only the server's ReadTimeout ends a
		// blocked read. A late body is refused all the same.
		req.Interrupt = func() { _ = http.NewResponseController(w).SetReadDeadline(time.Now()) }
	}
	if len(r.PostForm) > 0 || r.MultipartForm != nil {
		req.Body = LostBody("the body was parsed as a form before it could be checked: put otjwt's middleware first")
	}
	if v, ok := r.Context().Value(verifiedKey{}).(*verified); ok && sameMap(v.header, r.Header) {
		req.Verified = v.id
	}
	return req
}

// borrowed copies the values that it gives out.
type borrowed http.Header

func (b borrowed) Values(name string) (values []string) {
	for _, value := range http.Header(b).Values(name) {
		values = append(values, strings.Clone(value))
	}
	return values
}

// Target is what a token is verified for. It prefers RequestURI, which survives StripPrefix and routers' rewriting.
func Target(r *http.Request) string {
	if r.RequestURI == "" { // built by hand and given straight to a handler
		return r.URL.RequestURI()
	}
	// A middleware that has cleaned RequestURI but not URL would have one path
	// verified and another routed.
	if strings.Contains(r.URL.Path, "/..") {
		if sent, _ := url.PathUnescape(wire.ParseTarget("", r.RequestURI).Path); !strings.Contains(sent, "..") {
			return r.URL.RequestURI()
		}
	}
	return r.RequestURI
}

// LostBody stands for a body that was parsed before the middleware ran: what is
// left of it is not what the handler will see. Its text reaches the log.
type LostBody string

func (b LostBody) Read([]byte) (int, error) { return 0, errors.New(string(b)) }

// verified lets a later middleware recognize a request however it has been
// changed. Its copies share its header map; another request that is merely given
// its context does not.
type verified struct {
	context.Context
	id     *core.Identity
	header http.Header
}

type verifiedKey struct{}

func (v *verified) Value(key any) any {
	if key == (verifiedKey{}) {
		return v
	}
	return v.Context.Value(key)
}

func sameMap(a, b http.Header) bool {
	return a != nil && reflect.ValueOf(a).UnsafePointer() == reflect.ValueOf(b).UnsafePointer()
}

// Verified returns r with its identity, and with the body that Verify has read.
// A request that has none does not keep the one that came with another's context.
func Verified(r *http.Request, req *core.Request, id *core.Identity) *http.Request {
	if id == nil {
		if req.Verified == nil && HoldsVerified(r.Context()) {
			return r.WithContext(core.WithIdentity(r.Context(), nil))
		}
		return r
	}
	r = r.WithContext(&verified{core.WithIdentity(r.Context(), id), id, r.Header})
	if req.Buffered != nil {
		r.Body = io.NopCloser(bytes.NewReader(req.Buffered))
	}
	return r
}

// HoldsVerified reports whether ctx has an identity that came from a token. One that the
// application has made, for a bearer token say, has only its exported fields.
func HoldsVerified(ctx context.Context) bool {
	id := core.IdentityFrom(ctx)
	return id != nil && *id != core.Identity{Subject: id.Subject, SessionID: id.SessionID, KeyID: id.KeyID, KeyKind: id.KeyKind}
}

// RemoveUploads deletes the temporary files of a form that was parsed on a copy
// of a request. net/http deletes only those of the original.
func RemoveUploads(original, copied *http.Request) {
	if form := copied.MultipartForm; form != nil && form != original.MultipartForm {
		_ = form.RemoveAll()
	}
}
