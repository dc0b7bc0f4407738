// Package protocol holds the values that pass between an otjwt server and its
// clients. Packages core and clienttransport have these same types under the
// same names, so a program seldom needs to import it.
package protocol

import (
	"fmt"
	"log/slog"
)

// Mode says how a session's one-time passwords are made.
type Mode string

// The modes. The last two are the paper's: they tie a token to neither the
// request nor its body, and a totp token can be replayed for up to 90 seconds.
const (
	ModeRequest Mode = "request"
	ModeTOTP    Mode = "totp"
	ModeHOTP    Mode = "hotp"
)

// Valid reports whether m is one of the three modes.
func (m Mode) Valid() bool { return m == ModeRequest || m == ModeTOTP || m == ModeHOTP }

// Grant is what a client needs to start signing. Send it as JSON in a response
// body with Cache-Control: no-store. Printing or logging it shows no secret, but
// logging a struct that holds one as JSON does.
type Grant struct {
	Token     string `json:"token"`      // the login token
	TokenType string `json:"token_type"` // "OTJWT"
	ExpiresIn int64  `json:"expires_in"` // seconds
	Mode      Mode   `json:"mode"`
	Time      int64  `json:"time"`          // the server's clock, Unix ms
	Key       string `json:"key,omitempty"` // the session key, in a grant from Issue
}

// Format leaves out the token and the key, whatever the verb.
func (g Grant) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "Grant(%s mode, %d s)", g.Mode, g.ExpiresIn)
}

// LogValue leaves out the token and the key.
func (g Grant) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(g)) }
