package clienttransport

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

// maxRetries is how often one request is sent again after a refusal.
const maxRetries = 3

// Transport is an http.RoundTripper that signs the requests to its origins and
// passes all others on untouched. It is safe for concurrent use.
type Transport struct {
	base         http.RoundTripper
	now          func() time.Time
	origins      []*origin
	endpointPath string
	timeout      time.Duration
	coveredBytes int

	wrapLoginRefusal func(error) error

	keys     KeyStore
	password atomic.Pointer[string]
	appLogin func(context.Context) (Grant, error)

	enrolling chan struct{} // a lock that can be waited for: one new key at a time

	// mu guards every change of login, password and leaving, and the state of each
	// login. A request that has a good session does not take it, and it is never
	// held while the application's code runs.
	mu      sync.Mutex
	login   atomic.Pointer[login] // the current one, which has ended after Logout
	leaving []*leftSession
	saving  []<-chan struct{} // each is closed when a Save has returned or timed out
}

// RoundTrip signs req, with a new token for each try. It does not change req.
// The request, its retries and its redirects go out under the login that is
// current at the call, or fail with ErrLoginRequired.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := t.loginFor(req).roundTrip(req)
	if err != nil {
		return nil, t.reported(err)
	}
	if err := t.tooOldForRPC(req, resp); err != nil {
		discard(resp)
		return nil, err
	}
	return resp, nil
}

func (l *login) roundTrip(req *http.Request) (*http.Response, error) {
	t := l.t
	o := t.originToSignFor(req)
	if o == nil || t.isInsideFlight(req.Context()) {
		return t.sendAsIs(req)
	}
	b, err := l.takeBodyOrStream(req)
	if err != nil {
		return nil, err
	}
	defer b.close()
	curedInvalid := false
	for retries := 0; ; retries++ {
		s, err := l.currentSession(req.Context(), false)
		if err != nil {
			return nil, err
		}
		resp, err := l.sendSigned(req, s, o, &b)
		if err != nil {
			return nil, err
		}
		challenge, refused := challengeOf(resp)
		if !refused {
			o.noteAccepted()
			l.markRedirect(resp)
			return resp, nil
		}
		retry := false
		switch challenge.Code {
		case protocol.CodeClockSkew:
			t.setClock(o, challenge.Time)
			retry = true
		case protocol.CodeTokenReplayed:
			// A first copy has probably reached the handler.
			retry = isIdempotent(req) && b.stream == nil
		case protocol.CodeBodyMismatch:
			if retry, err = l.coverStream(req, &b); err != nil {
				discard(resp)
				return nil, err
			}
		case protocol.CodeTokenExpired, protocol.CodeSessionEnded:
			// Another service's word is checked at home, by renewing.
			if challenge.Code == protocol.CodeSessionEnded && o == t.home() {
				s.ended.Store(true)
			}
			retry = l.retire(s, o)
		case protocol.CodeInvalidToken:
			// In the paper's modes this is how a lost clock or counter shows.
			if t.modeFor(req, s, o) != protocol.ModeRequest && !curedInvalid {
				t.setClock(o, challenge.Time)
				retry, curedInvalid = l.retire(s, o), true
			}
		}
		if !retry || retries == maxRetries || !b.rewind() {
			return resp, nil
		}
		discard(resp)
	}
}

func (l *login) sendSigned(req *http.Request, s *session, o *origin, b *body) (*http.Response, error) {
	header, answered, err := l.sign(req, s, o, b)
	if err != nil {
		return nil, err
	}
	defer answered()
	out := new(*req)
	out.Header = make(http.Header, len(req.Header)+1)
	maps.Copy(out.Header, req.Header)
	out.Header["Authorization"] = []string{header}
	if err := b.attach(out); err != nil {
		return nil, err
	}
	if err := l.err(); err != nil { // it may have ended during GetBody
		if out.Body != nil {
			_ = out.Body.Close()
		}
		return nil, err
	}
	return l.t.send(out, req)
}

func (t *Transport) sendAsIs(req *http.Request) (*http.Response, error) { return t.send(req, req) }

// send names the caller's request in the response, whatever the base transport
// did. So the token stays out of it, and a chain of redirects can be followed back.
func (t *Transport) send(out, original *http.Request) (*http.Response, error) {
	resp, err := t.base.RoundTrip(out)
	if err != nil {
		return nil, err
	}
	if resp == nil {
		return nil, errors.New("otjwt: the base transport returned neither a response nor an error")
	}
	if resp.Body == nil {
		resp.Body = http.NoBody
	}
	if isRedirect(resp) && resp.Request != nil {
		// The base may be another Transport, whose mark must stay.
		original = original.WithContext(resp.Request.Context())
	}
	resp.Request = original
	return resp, nil
}

// modeFor knows that the endpoints take request mode, whatever the session's.
func (t *Transport) modeFor(req *http.Request, s *session, o *origin) protocol.Mode {
	if s.grant.Mode != protocol.ModeRequest && o == t.home() {
		switch path, below := strings.CutPrefix(req.URL.EscapedPath(), t.endpointPath); path {
		case wire.PathRenew, wire.PathLogout, wire.PathKeys, wire.PathRevoke, wire.PathPassword:
			if below {
				return protocol.ModeRequest
			}
		}
	}
	return s.grant.Mode
}

func targetOf(req *http.Request) wire.Target {
	return wire.ParseTarget(cmp.Or(req.Method, http.MethodGet), req.URL.RequestURI())
}

// isIdempotent follows RFC 9110, and net/http in honouring an idempotency key.
func isIdempotent(req *http.Request) bool {
	switch req.Method {
	case "", http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, http.MethodPut, http.MethodDelete:
		return true
	}
	_, keyed := req.Header["Idempotency-Key"]
	_, xKeyed := req.Header["X-Idempotency-Key"]
	return keyed || xKeyed
}

// discard reads a short body to its end, so that its connection can be reused.
func discard(resp *http.Response) {
	if resp.ContentLength >= 0 {
		_, _ = io.CopyN(io.Discard, resp.Body, 4<<10)
	}
	_ = resp.Body.Close()
}

// CloseIdleConnections passes the call on to the base transport.
func (t *Transport) CloseIdleConnections() {
	if base, ok := t.base.(interface{ CloseIdleConnections() }); ok {
		base.CloseIdleConnections()
	}
}
