package core

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"strconv"
	"strings"

	"github.com/otjwt/otjwt/core/internal/names"
	"github.com/otjwt/otjwt/core/internal/refusal"
)

const maxReasonBytes = 512

// RefusePassword returns the error with which Config.CheckPassword says no. The user
// gets password_refused, and the first 512 bytes of reason as its detail. It is not logged.
func RefusePassword(reason string) error { return passwordRefusal(reason) }

type passwordRefusal string

func (passwordRefusal) Error() string { return "otjwt: the application refused the password" }

// vetPassword asks Config.CheckPassword, within owner's share of its calls.
func (a *accounts) vetPassword(ctx context.Context, owner, username, plain string) error {
	if a.passwordHook == nil {
		return nil
	}
	err := a.passwordGate.Do(ctx, owner, func(ctx context.Context) error { return a.passwordHook(ctx, username, plain) })
	reason, refused := errors.AsType[passwordRefusal](err)
	switch {
	case err == nil:
		return nil
	case refused || errors.Is(err, ErrDenied):
		return refusal.New(CodePasswordRefused, cmp.Or(names.Plain(string(reason), maxReasonBytes), "choose another password"))
	default: // this goes to the log, and a library's error may quote its input
		return refusal.Unavailable(errors.New(withoutPassword(err.Error(), plain)))
	}
}

func withoutPassword(text, plain string) string {
	quoted := strconv.Quote(plain)
	for _, spelling := range []string{plain, quoted[1 : len(quoted)-1], url.QueryEscape(plain), url.PathEscape(plain)} {
		text = strings.ReplaceAll(text, spelling, "[password]")
	}
	return text
}
