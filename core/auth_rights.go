package core

import (
	"context"
	"time"

	"github.com/otjwt/otjwt/core/internal/refusal"
)

// Rights are what a session's tokens carry.
type Rights struct {
	Scopes []string `json:"scopes,omitempty"`
	// Claims is nil or any value that marshals to a JSON object. Whoever sees
	// a token can read its claims.
	Claims any `json:"claims,omitempty"`
}

// SetRights replaces both the scopes and the claims of one of a subject's sessions.
// Config.Authorize starts from them from then on. Once it has returned nil, no server
// accepts an earlier token, and the client renews by itself.
//
// It fails with ErrNotFound if the session is not a live one of that subject. After
// any other error the old tokens may still work: call it again.
//
// Do not pass Identity.Scopes: those include what Authorize has added, which would then
// stay for good. A handler that is already running is not stopped, and a key's next
// login starts from the key's rights.
func (a *Auth) SetRights(ctx context.Context, subject, sessionID string, rights Rights) error {
	return a.do(func() error { return a.sessions.setRights(ctx, subject, sessionID, rights) })
}

// ExpireTokens makes all of a subject's clients renew, so that Config.Authorize is asked
// again. Call it after changing what Authorize will answer. Once it has returned nil, no
// server accepts a token from an earlier answer. After an error, call it again.
//
// For five minutes, a login of that subject asks Authorize twice. Export shows the mark
// that causes this as a session key labelled "tokens expired".
func (a *Auth) ExpireTokens(ctx context.Context, subject string) error {
	return a.do(func() error { return a.sessions.expireTokens(ctx, subject) })
}

// watchPeriod is how often the session of a SessionContext is looked at.
const watchPeriod = 5 * time.Second

// SessionContext is for a handler that keeps a WebSocket or stream open. It returns a
// child of ctx that ends when id's session does, on whichever server: within 5 seconds,
// plus the time that ledger and store take to answer. Call cancel when the handler is done.
//
// [context.Cause] is then an [*Error] with one of these codes:
//
//   - CodeSessionEnded.
//   - CodeTokenExpired: the session's rights have changed, so the client should connect
//     again. If they have ever changed, a lost ledger counts as that too. A service that
//     only verifies knows no more than the token, so it gives this code for every ending,
//     and also when the token expires.
//   - CodeUnavailable: the session could not be checked for 30 seconds, or Close was called.
//   - CodeMissingToken, at once: id is nil, or was not verified by this Auth.
//
// It outlasts the token, and an outage of the store alone. Streams of one token share a
// goroutine, a ledger read every 5 s, and a store read and ledger write each minute. On
// Fiber a stream outlives its handler: start from context.Background, and cancel when
// the stream ends.
func (a *Auth) SessionContext(ctx context.Context, id *Identity) (_ context.Context, cancel context.CancelFunc) {
	token, err := a.verifier.tokenOf(id)
	if err != nil {
		ended, end := context.WithCancelCause(ctx)
		end(errorInHandler(err, a.verifier.now()))
		return ended, func() {}
	}
	look := a.verifier.watchToken(token)
	if a.sessions != nil {
		look = a.sessions.watchSession(token)
	}
	checked := a.verifier.now()
	return a.watches.Join(ctx, TokenRef{Session: token.SessionID, Token: token.ID}, func(ctx context.Context) error {
		now := a.verifier.now()
		err := look(ctx, now)
		if err == nil {
			checked = now
			return nil
		}
		if why := refusal.Of(err); why.Code != CodeUnavailable || a.verifier.now().Sub(checked) >= watchPatience {
			return errorInHandler(why, now)
		}
		return nil
	})
}

// watchPatience keeps a short outage from closing every stream at once.
const watchPatience = 30 * time.Second
