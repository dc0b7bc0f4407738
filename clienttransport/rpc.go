package clienttransport

import (
	"errors"
	"net/http"
	"strings"

	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

// isRPCStream recognizes a client or bidirectional stream of Connect, gRPC or
// gRPC-Web. In gRPC a single message has the same type, but connect-go gives its
// length. One that a proxy passes on may have none, and must stay covered.
func isRPCStream(req *http.Request) bool {
	if req.ContentLength >= 0 || req.GetBody != nil || req.Body == nil || req.Body == http.NoBody || req.RemoteAddr != "" {
		return false
	}
	return hasStreamType(req)
}

func hasStreamType(req *http.Request) bool {
	switch family, _, _ := strings.Cut(req.Header.Get("Content-Type"), "+"); family {
	case "application/connect", "application/grpc", "application/grpc-web":
		return true
	}
	return false
}

// isRPC also recognizes Connect's unary calls, whose types are ordinary ones.
func isRPC(req *http.Request) bool {
	return hasStreamType(req) || req.Header.Get("Connect-Protocol-Version") != "" || req.URL.Query().Get("connect") == "v1"
}

// takeBodyOrStream does not wait for the end of an RPC stream.
func (l *login) takeBodyOrStream(req *http.Request) (body, error) {
	if isRPCStream(req) {
		return body{form: wire.FormUncovered, stream: &stream{ctx: req.Context(), source: req.Body}}, nil
	}
	return l.takeBody(req)
}

// coverStream is for a route that takes only covered bodies. It gives an RPC
// stream the wait that any other body has had, and reports whether b is now whole.
func (l *login) coverStream(req *http.Request, b *body) (bool, error) {
	if b.stream == nil || !b.stream.rewind() {
		return false, nil
	}
	again := new(*req)
	again.Body = b.stream.newTry()
	whole, err := l.takeBody(again)
	if err != nil || whole.form == wire.FormUncovered {
		whole.close()
		return false, err
	}
	b.close()
	*b = whole
	return true, nil
}

// reported is err as the caller of RoundTrip gets it.
func (t *Transport) reported(err error) error {
	if t.wrapLoginRefusal != nil && isLoginRefusal(err) {
		if wrapped := t.wrapLoginRefusal(err); wrapped != nil {
			return wrapped
		}
	}
	return err
}

// tooOldForRPC returns the error that takes the place of a login_too_old, if any.
// An RPC library drops the answer, and its caller would not know to ask the user.
func (t *Transport) tooOldForRPC(req *http.Request, resp *http.Response) error {
	if t.wrapLoginRefusal == nil {
		return nil
	}
	if challenge, _ := challengeOf(resp); challenge.Code != protocol.CodeLoginTooOld || !isRPC(req) || t.originToSignFor(req) == nil {
		return nil
	}
	// From the header alone: the body may be the application's own.
	return t.wrapLoginRefusal(newError(resp, nil))
}

func isLoginRefusal(err error) bool {
	if errors.Is(err, ErrLoginRequired) || errors.Is(err, ErrNoKey) || errors.Is(err, ErrInvalidCredentials) {
		return true
	}
	refusal, ok := errors.AsType[*Error](err)
	return ok && (refusal.Status == http.StatusUnauthorized || refusal.Status == http.StatusForbidden)
}
