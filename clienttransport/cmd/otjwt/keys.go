package main

import (
	"context"
	"fmt"
	"os"
	"text/tabwriter"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/internal/wire"
)

var keysCommand = command{
	name: "keys", operands: "SERVER",
	summary: "List the account's keys",
	details: "To revoke one, see otjwt keys revoke --help.",
	define: func(f *flags) action {
		o := defineServerFlags(f)
		asJSON := f.Bool("json", false, "print JSON instead of a table")
		return func(ctx context.Context, operands []string) error {
			return o.inSession(ctx, operands[0], func(t *clienttransport.Transport) error {
				keys, err := t.Keys(ctx)
				if err != nil {
					return err
				}
				return printKeys(keys, *asJSON)
			})
		}
	},
}

var revokeCommand = command{
	name: "keys revoke", operands: "SERVER KEY_ID", dashOperands: true,
	summary: "Revoke a key and end its sessions",
	details: `The password comes from a prompt or a line of standard input. KEY_ID may begin
with a dash. Revoking this device's own key also deletes its saved copy.`,
	define: func(f *flags) action {
		o := defineServerFlags(f)
		return func(ctx context.Context, operands []string) error {
			c, err := o.openSession(ctx, operands[0])
			if err != nil {
				return err
			}
			return c.revoke(ctx, operands[1])
		}
	},
}

func printKeys(keys []clienttransport.KeyInfo, asJSON bool) error {
	if asJSON {
		return outputJSON(wire.KeyList{Keys: keys})
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "KEY_ID\tKIND\tCREATED\tEXPIRES\tCURRENT\tLABEL")
	for _, key := range keys {
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\n", printable(key.ID), printable(string(key.Kind)),
			timeCell(key.Created), timeCell(key.Expires), yesCell(key.Current), printable(key.Label))
	}
	return table.Flush()
}

func (c *session) revoke(ctx context.Context, keyID string) error {
	password, err := newInput().secret("password")
	if err != nil {
		return err
	}
	if err := c.use(ctx, func(t *clienttransport.Transport) error { return t.RevokeKey(ctx, keyID, password) }); err != nil {
		return err
	}
	notef("Revoked key %s.", keyID)
	return c.server.locked(ctx, func() error {
		saved, err := c.server.loadKey(ctx)
		if err != nil || saved.ID() != keyID {
			return err
		}
		return c.server.forgetKey()
	})
}
