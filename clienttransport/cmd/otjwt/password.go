package main

import (
	"context"

	"github.com/otjwt/otjwt/clienttransport"
)

var passwordCommand = command{
	name: "password", operands: "SERVER",
	summary: "Change the password and end the account's other sessions",
	details: `The current password, and then the new one, come from prompts or from two lines
of standard input.`,
	define: func(f *flags) action {
		o := defineServerFlags(f)
		return func(ctx context.Context, operands []string) error {
			c, err := o.openSession(ctx, operands[0])
			if err != nil {
				return err
			}
			return c.changePassword(ctx)
		}
	},
}

func (c *session) changePassword(ctx context.Context) error {
	in := newInput()
	current, err := in.secret("current password")
	if err != nil {
		return err
	}
	next, err := in.newSecret("new password")
	if err != nil {
		return err
	}
	if err := c.use(ctx, func(t *clienttransport.Transport) error { return t.ChangePassword(ctx, current, next) }); err != nil {
		return err
	}
	notef("Changed the password. The account's other sessions have ended.")
	return nil
}
