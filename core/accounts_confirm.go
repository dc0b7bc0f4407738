package core

import (
	"context"
	"net/http"
	"strings"

	"github.com/otjwt/otjwt/core/internal/known"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/internal/wire"
)

func (a *accounts) confirm(ctx context.Context, req *arrival, by *known.Token) (Response, error) {
	in, err := decode[wire.ConfirmRequest](a.sessions.verifier, req)
	if err != nil {
		return Response{}, err
	}
	if a.confirmNeedsCode && strings.TrimSpace(in.Code) == "" {
		return Response{}, refusal.Invalid("code is required")
	}
	if err := a.sessions.takeRenewal(ctx, by.Ref.Session); err != nil {
		return Response{}, err
	}
	current, err := a.confirmPassword(ctx, by, in.Password)
	if err != nil {
		return Response{}, err
	}
	if a.confirmNeedsCode {
		err = a.confirmCode(ctx, by.Subject, in.Code, current)
	} else {
		err = a.sessions.update(ctx, by.Subject, current)
	}
	if err != nil {
		return Response{}, err
	}
	grant, err := a.sessions.renewGrant(ctx, callerOf(by), EventConfirmed, req.now.UnixMilli(), &req.Request)
	return jsonResponse(http.StatusOK, grant), err
}

// confirmCode counts apart from new devices, which any stranger can try to add: so it
// takes a session and the password to use up these attempts.
func (a *accounts) confirmCode(ctx context.Context, subject, code string, current func(*edit) error) error {
	return a.guessRate("codes for this account", subject).Guard(ctx, func() error {
		return a.dailyRate("codes for this account today", subject).Guard(ctx, func() error {
			_, _, err := a.spendCode(ctx, subject, code, current)
			return err
		})
	})
}
