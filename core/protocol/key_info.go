package protocol

import (
	"fmt"
	"log/slog"
	"time"
)

// KeyKind says how a key opens a session.
type KeyKind string

// The kinds of key.
const (
	KeyDevice  KeyKind = "device"  // with its owner's password
	KeyService KeyKind = "service" // alone
	KeySession KeyKind = "session" // not at all: Issue makes it with its one session
)

// KeyInfo describes a key without its secret.
type KeyInfo struct {
	ID      string    `json:"key_id"`
	Kind    KeyKind   `json:"kind"`
	Label   string    `json:"label"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires,omitzero"`  // zero: never
	Current bool      `json:"current,omitempty"` // it signed the request for this list
}

// Enrollment is what an account's owner gets once and must keep. Printing or
// logging it on its own shows no secret.
type Enrollment struct {
	Subject string
	Key     Key    // the first device key
	OTPAuth string // URI for an authenticator app, whose codes admit new devices
	QRCode  []byte // OTPAuth as a PNG
}

// Format leaves out the secrets, whatever the verb.
func (e Enrollment) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "Enrollment(%s, %v)", e.Subject, e.Key)
}

// LogValue leaves out the secrets.
func (e Enrollment) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(e)) }
