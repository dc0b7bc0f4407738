package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"text/tabwriter"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/internal/wire"
)

var sessionsCommand = command{
	name: "sessions", operands: "SERVER",
	summary: "List the account's sessions",
	details: "To end one, see otjwt sessions end --help.",
	define: func(f *flags) action {
		o := defineServerFlags(f)
		asJSON := f.Bool("json", false, "print JSON, with every field, instead of a table")
		return func(ctx context.Context, operands []string) error {
			return o.inSession(ctx, operands[0], func(t *clienttransport.Transport) error {
				sessions, err := t.Sessions(ctx)
				if err != nil {
					return err
				}
				return printSessions(sessions, *asJSON)
			})
		}
	},
}

var endSessionCommand = command{
	name: "sessions end", operands: "SERVER [SESSION_ID]", dashOperands: true,
	summary: "End one session, or all but this one",
	details: `SESSION_ID may begin with a dash. Ending this device's own session is a logout.
The session's key can log in again: to keep a device out, use keys revoke.`,
	define: func(f *flags) action {
		o := defineServerFlags(f)
		others := f.Bool("others", false, "end every session but this device's")
		return func(ctx context.Context, operands []string) error {
			switch {
			case *others == (len(operands) == 2):
				return usagef("give either a SESSION_ID or --others")
			case !*others:
				return o.endSessionByID(ctx, operands[0], operands[1])
			}
			err := o.inSession(ctx, operands[0], func(t *clienttransport.Transport) error { return t.EndOtherSessions(ctx) })
			if err == nil {
				notef("Ended all other sessions.")
			}
			return err
		}
	},
}

func printSessions(sessions []clienttransport.SessionInfo, asJSON bool) error {
	if asJSON {
		return outputJSON(wire.SessionList{Sessions: sessions})
	}
	cell := func(text string) string { return cmp.Or(printable(text), "-") }
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "SESSION_ID\tCREATED\tRENEWED\tCURRENT\tADDRESS\tLABEL\tUSER_AGENT")
	for _, s := range sessions {
		_, _ = fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\t%s\n", cell(s.ID), timeCell(s.Created), timeCell(s.Renewed),
			yesCell(s.Current), cell(s.Address), cell(s.Label), cell(s.UserAgent))
	}
	return table.Flush()
}

func (o *serverFlags) endSessionByID(ctx context.Context, text, id string) error {
	s, err := o.openHeld(ctx, text)
	if err != nil {
		return err
	}
	if own, err := s.logOutIfIn(ctx, id); own || err != nil {
		return err
	}
	c, err := s.resume(ctx, nil)
	if err != nil {
		return err
	}
	return c.use(ctx, func(t *clienttransport.Transport) error {
		// The server takes a mistyped id without complaint, and the session would live on.
		sessions, err := t.Sessions(ctx)
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(sessions, func(s clienttransport.SessionInfo) bool { return s.ID == id }) {
			return usagef("no open session has that id; see: otjwt sessions %s", s.origin)
		}
		if err := t.EndSession(ctx, id); err != nil {
			return err
		}
		notef("Ended session %s.", id)
		return nil
	})
}

// logOutIfIn logs out if the saved session has that id. Were its token left, a
// service key would log in again at the next command.
func (s *server) logOutIfIn(ctx context.Context, id string) (own bool, err error) {
	err = s.locked(ctx, func() error {
		token, found, err := load[savedToken](s.path(tokenFile))
		if own = found && wire.SessionID(token.Grant.Token) == id; !own {
			return err
		}
		if err := s.endSavedSession(ctx); err != nil {
			return err
		}
		return s.remove(tokenFile)
	})
	return own, err
}
