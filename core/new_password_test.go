package core_test

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func TestCheckPasswordSeesEveryNewPassword(t *testing.T) {
	const typed, normalized = "cafe\u0301\u00a0\"au\" lait", "caf\u00e9 \"au\" lait"
	for name, c := range map[string]struct {
		answer func() error
		status int
		detail string
	}{
		"refusal":      {func() error { return fmt.Errorf("mine: %w", core.RefusePassword(normalized+" is too common")) }, 400, normalized + " is too common"},
		"long refusal": {func() error { return core.RefusePassword(strings.Repeat("x", 9000)) }, 400, strings.Repeat("x", 512)},
		"denial":       {func() error { return core.ErrDenied }, 400, "choose another password"},
		"failure": {func() error {
			return fmt.Errorf("no answer for %s, %[1]q or %s", normalized, url.QueryEscape(normalized))
		}, 503, ""},
		"panic": {func() error { panic(normalized) }, 503, ""},
	} {
		t.Run(name, func(t *testing.T) {
			var seen []string
			w := newWorld(t, core.Config{CheckPassword: func(_ context.Context, username, offered string) error {
				if seen = append(seen, username+" "+offered); offered == password {
					return nil
				}
				return c.answer()
			}})
			owner := w.register("Demo")
			s := w.session(owner.Key, password)
			// Without the old password, nobody makes the hook run.
			rig.Equal(t, w.postSigned(s, "/password", wire.PasswordRequest{Password: "wrong password", NewPassword: typed}).Status, 401)
			reset, _ := errors.AsType[*core.Error](w.ResetPassword(t.Context(), owner.Subject, typed))
			for _, problem := range []wire.Problem{
				w.post("/register", wire.RegisterRequest{Username: "Other", Password: typed}).problem,
				w.postSigned(s, "/password", wire.PasswordRequest{Password: password, NewPassword: typed}).problem,
				{Status: reset.Status, Code: reset.Code, Detail: reset.Detail},
			} {
				if rig.Equal(t, problem.Status, c.status); c.status == 400 {
					rig.Equal(t, []any{problem.Code, problem.Detail}, []any{core.CodePasswordRefused, c.detail})
				}
			}
			rig.Equal(t, seen, []string{"demo " + password, "demo " + normalized, "other " + normalized, "demo " + normalized})
			_, err := w.AccountByUsername(t.Context(), "other")
			rig.Is(t, err, core.ErrNotFound)
			rig.Equal(t, []core.Code{w.use(s), w.login(owner.Key, password).code}, []core.Code{passed, passed})
			rig.Lacks(t, w.log, "lait")
			rig.Contains(t, w.log, "Config.CheckPassword")
		})
	}
}

func TestHooksErrorLeavesNoPasswordInAURLsPath(t *testing.T) {
	w := newWorld(t, core.Config{CheckPassword: func(_ context.Context, _, offered string) error {
		return errors.New("no answer from /rate/" + url.PathEscape(offered))
	}})
	rig.Equal(t, w.post("/register", wire.RegisterRequest{Username: "demo", Password: password}).Status, 503)
	rig.Contains(t, w.log, "/rate/[password]")
}
