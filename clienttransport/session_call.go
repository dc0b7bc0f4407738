package clienttransport

import (
	"context"
	"fmt"
	"net/http"

	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

// sessionCall is a call to an endpoint that the server may have left off. It
// does not go through roundTrip, to which such a path may be the application's
// own, signed in the session's mode.
type sessionCall struct {
	method, path string
	body         []byte // JSON, or nil
	// thisSessionOnly is not repeated in a new session.
	thisSessionOnly bool
}

// callInSession returns the answer and the session that got it. It tries again
// only after a refusal that a new token cures.
func callInSession[Out any](ctx context.Context, l *login, c sessionCall) (out Out, s *session, err error) {
	for retries := 0; ; retries++ {
		if s, err = l.currentSession(ctx, false); err != nil {
			return out, nil, err
		}
		out, err = tryInSession[Out](ctx, l, s, c)
		refusal, refused := endpointRefusal(err)
		if !refused || refusal.Status != http.StatusUnauthorized {
			return out, s, err
		}
		switch refusal.Code {
		case protocol.CodeClockSkew:
			l.t.setClock(l.t.home(), refusal.problem.Time)
		case protocol.CodeTokenExpired:
			s.stale.Store(true)
		case protocol.CodeSessionEnded:
			s.ended.Store(true)
			s.stale.Store(true)
			if c.thisSessionOnly {
				return out, s, fmt.Errorf("%w (%w)", ErrLoginRequired, err)
			}
		case protocol.CodeTokenReplayed:
			if c.method != http.MethodGet {
				return out, s, err
			}
		case protocol.CodeInvalidToken:
			// A route takes the session's mode, so this may be the middleware's answer.
			if s.grant.Mode != protocol.ModeRequest {
				refusal.hint = strangerHint(c.path, refusal.Status)
			}
			return out, s, err
		default:
			return out, s, err
		}
		if retries == maxRetries {
			return out, s, err
		}
	}
}

func tryInSession[Out any](ctx context.Context, l *login, s *session, c sessionCall) (out Out, err error) {
	t := l.t
	req, err := t.endpointRequest(ctx, c.method, c.path, c.body)
	if err != nil {
		return out, err
	}
	b := body{form: wire.FormEmpty}
	if c.body != nil {
		b = body{form: wire.FormCovered, data: c.body}
		req.Header.Set("Content-Type", "application/json")
	}
	req.Header.Set("Authorization", s.signRequest(t.home(), t.clock(t.home()), targetOf(req), &b))
	if err := l.err(); err != nil {
		return out, err
	}
	return exchange[Out](t.sendAsIs, req)
}
