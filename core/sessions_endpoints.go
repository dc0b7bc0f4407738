package core

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/otjwt/otjwt/core/internal/clientaddr"
	"github.com/otjwt/otjwt/core/internal/cookie"
	"github.com/otjwt/otjwt/core/internal/ids"
	"github.com/otjwt/otjwt/core/internal/known"
	"github.com/otjwt/otjwt/core/internal/proofs"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/internal/wire"
)

// handler answers a request to an endpoint.
type handler func(ctx context.Context, in *arrival) (Response, error)

// signed verifies a request before serve sees it.
func (s *sessions) signed(with steps, serve func(context.Context, *arrival, *known.Token) (Response, error)) handler {
	return func(ctx context.Context, in *arrival) (Response, error) {
		by, err := s.verifier.verifyEndpoint(ctx, in, with)
		if errors.Is(err, proofs.ErrEarlyUnrecorded) { // the session ends, so that the token never works
			who := refusal.Of(err).Caller
			err = refusal.Blame(cmp.Or[error](s.endSession(ctx, who.SessionID), refusal.SessionEnded(proofs.ErrEarlyUnrecorded)), who)
		}
		if err != nil {
			return Response{}, err
		}
		response, err := serve(ctx, in, by.Token)
		return response, refusal.Blame(err, by.caller())
	}
}

// takeFromAddress counts an attempt against the client's address.
func (s *sessions) takeFromAddress(ctx context.Context, what string) error {
	return s.rates.New(what+" from this address", clientaddr.NetworkFrom(ctx), s.limits.AttemptsPerMinute, time.Minute).Take(ctx)
}

// deviceCheck is asked when a device key has been proved. What it returns runs in
// the login's transaction.
type deviceCheck func(ctx context.Context, key KeyRecord, secret []byte, password string) (confirm func(*edit) error, err error)

func (s *sessions) login(checkDevice deviceCheck) handler {
	return func(ctx context.Context, in *arrival) (Response, error) {
		response, err := s.tryLogin(ctx, in, checkDevice)
		if refusal.Has(err, CodeInvalidCredentials) {
			// Only failures meet the address limit. Otherwise a neighbour behind the
			// same address could lock a login without having its device.
			if limited := s.takeFromAddress(ctx, "failed logins"); limited != nil {
				failed, answer := refusal.Of(err), refusal.Of(limited)
				return Response{}, refusal.Blame(answer.Because(errors.Join(answer.Cause, failed.Cause)), failed.Caller)
			}
		}
		return response, err
	}
}

func (s *sessions) tryLogin(ctx context.Context, in *arrival, checkDevice deviceCheck) (Response, error) {
	asked, err := decode[wire.LoginRequest](s.verifier, in)
	if err != nil {
		return Response{}, err
	}
	if asked.Cookie && cookie.MayBeForm(in.Header) {
		return Response{}, refusal.Invalid("cookie needs Content-Type: application/json")
	}
	if asked.KeyID == "" {
		return Response{}, refusal.Invalid("key_id is required")
	}
	proof, err := wire.ParseProof(asked.Proof)
	if err != nil || proof.Form != wire.FormEmpty {
		return Response{}, refusal.Invalid("proof must be C of form 1 and its HMAC, in base64url")
	}
	now := s.now() // a proof is judged when it has arrived
	key, secret, err := s.loginKey(ctx, now, asked.KeyID)
	if err != nil {
		return Response{}, err
	}
	// The proof comes first: without the device, no password is ever tried.
	who := refusal.Caller{Subject: key.Subject, KeyID: key.ID}
	origin, err := s.verifier.verifyLogin(ctx, now, &proof, who, secret)
	if err != nil {
		return Response{}, err
	}
	confirm := func(e *edit) error { return e.checkKeyCurrent(key.ID) }
	if key.Kind == KeyDevice {
		confirm, err = checkDevice(ctx, key, secret, asked.Password)
	}
	var bound *http.Cookie
	if err == nil && asked.Cookie {
		bound, err = s.newCookie(ctx, in.Header, origin, key.Subject)
	}
	if err != nil {
		return Response{}, refusal.Blame(err, who)
	}
	session, loginTime := s.newSession(key, bound), int64(0)
	s.noteClient(&session, in.RemoteAddr, in.Header)
	if key.Kind == KeyDevice && s.passwordIsFresh { // a service key has no user to ask
		loginTime = now.UnixMilli()
	}
	grant, err := s.openSession(ctx, session, key, loginTime, confirm)
	if errors.Is(err, ErrDenied) {
		err = refusal.BadCredentials("the application denied access")
	}
	response := jsonResponse(http.StatusOK, grant)
	if bound != nil {
		response.Header.Set("Set-Cookie", bound.String())
	}
	return response, refusal.Blame(err, who)
}

// loginKey returns a key that can log in, and its K.
func (s *sessions) loginKey(ctx context.Context, now time.Time, id string) (key KeyRecord, secret []byte, err error) {
	err = ErrNotFound
	if ids.Valid(id) {
		key, err = s.store.Key(ctx, id)
	}
	if errors.Is(err, ErrNotFound) || err == nil && (key.Kind == KeySession || key.expired(now)) {
		return key, nil, refusal.BadCredentials("the key is unknown, revoked or expired")
	}
	if err == nil {
		secret, err = s.ring.Open(key.Sealed, key.binding())
	}
	return key, secret, err
}

// checkKeyCurrent refuses a login that a revocation has overtaken.
func (e *edit) checkKeyCurrent(id string) error {
	if _, ok := e.key(id); !ok {
		return refusal.BadCredentials("the key was revoked while it was being checked")
	}
	return nil
}

func (s *sessions) renew(ctx context.Context, in *arrival, by *known.Token) (Response, error) {
	if in.now.UnixMilli()-by.Expires > s.renewWindow.Milliseconds() {
		return Response{}, refusal.SessionEnded(errors.New("the token expired longer ago than Config.RenewWindow"))
	}
	if err := s.takeRenewal(ctx, by.Ref.Session); err != nil {
		return Response{}, err
	}
	grant, err := s.renewGrant(ctx, callerOf(by), EventRenewal, by.LoginTime, &in.Request)
	return jsonResponse(http.StatusOK, grant), err
}

func (s *sessions) logout(ctx context.Context, in *arrival) (Response, error) {
	response, err := s.signed(logoutSteps, func(ctx context.Context, _ *arrival, by *known.Token) (Response, error) {
		return emptyResponse(http.StatusNoContent), s.endSession(ctx, by.Ref.Session)
	})(ctx, in)
	// The store may have lost the session, which servers that go by its boxes cannot know.
	if id, unknown := errors.AsType[unknownSession](err); unknown && s.sealsBoxes() {
		err = cmp.Or(s.ledger.Drop(ctx, string(id)), err)
	}
	if id, expired := errors.AsType[justExpiredSession](err); expired {
		err = cmp.Or(s.endSession(ctx, string(id)), err)
	}
	return response, err
}
