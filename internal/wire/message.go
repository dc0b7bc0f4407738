package wire

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"time"
)

// MaxMessageSize bounds the JSON that goes to or comes from an endpoint.
const MaxMessageSize = 64 << 10

// The endpoints' paths below their prefix.
const (
	DefaultPrefix = "/auth"
	PathRegister  = "/register"
	PathLogin     = "/login"
	PathRenew     = "/renew"
	PathLogout    = "/logout"
	PathKeys      = "/keys"
	PathRevoke    = "/keys/revoke"
	PathPassword  = "/password"
)

// Mode says how one-time passwords are made.
type Mode string

// The modes.
const (
	ModeRequest Mode = "request"
	ModeTOTP    Mode = "totp"
	ModeHOTP    Mode = "hotp"
)

// Valid reports whether m is one of the three modes.
func (m Mode) Valid() bool { return m == ModeRequest || m == ModeTOTP || m == ModeHOTP }

// Grant hands JWT⁰ to a client. Only its JSON shows Token and Key.
type Grant struct {
	Token     string `json:"token"`
	TokenType string `json:"token_type"`
	ExpiresIn int64  `json:"expires_in"`
	Mode      Mode   `json:"mode"`
	Time      int64  `json:"time"`
	Key       string `json:"key,omitempty"`
}

// Format leaves out the token and the key, whatever the verb.
func (g Grant) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "Grant(%s mode, %d s)", g.Mode, g.ExpiresIn)
}

// LogValue leaves out the token and the key.
func (g Grant) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(g)) }

// RegisterRequest is the body of POST /register.
type RegisterRequest struct {
	Username string          `json:"username"`
	Password string          `json:"password"`
	Profile  json.RawMessage `json:"profile,omitempty"`
	Label    string          `json:"label,omitempty"`
}

// KeyResponse answers POST /keys and, with every member, POST /register.
type KeyResponse struct {
	Subject    string `json:"subject,omitempty"`
	KeyID      string `json:"key_id"`
	Key        string `json:"key"`
	OTPAuth    string `json:"otpauth,omitempty"`
	OTPAuthPNG []byte `json:"otpauth_png,omitempty"`
}

// Enrollment is what an account's owner gets once and must keep.
type Enrollment struct {
	Subject string
	Key     Key
	OTPAuth string // URI for an authenticator app; secret
	QRCode  []byte // OTPAuth as a PNG; secret
}

// Format leaves out the secrets, whatever the verb.
func (e Enrollment) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "Enrollment(%s, %v)", e.Subject, e.Key)
}

// LogValue leaves out the secrets.
func (e Enrollment) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(e)) }

// LoginRequest is the body of POST /login.
type LoginRequest struct {
	KeyID    string `json:"key_id"`
	Proof    string `json:"proof"`
	Password string `json:"password,omitempty"`
	Cookie   bool   `json:"cookie,omitempty"`
}

// AddKeyRequest is the body of POST /keys.
type AddKeyRequest struct {
	Username string `json:"username"`
	Password string `json:"password"`
	Code     string `json:"code"`
	Label    string `json:"label,omitempty"`
}

// RevokeRequest is the body of POST /keys/revoke.
type RevokeRequest struct {
	KeyID    string `json:"key_id"`
	Password string `json:"password"`
}

// PasswordRequest is the body of POST /password.
type PasswordRequest struct {
	Password    string `json:"password"`
	NewPassword string `json:"new_password"`
}

// KeyKind says how a key opens a session.
type KeyKind string

// The kinds of key.
const (
	KeyDevice  KeyKind = "device"
	KeyService KeyKind = "service"
	KeySession KeyKind = "session"
)

// KeyInfo describes a key without its secret.
type KeyInfo struct {
	ID      string    `json:"key_id"`
	Kind    KeyKind   `json:"kind"`
	Label   string    `json:"label"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires,omitzero"`
	Current bool      `json:"current,omitempty"` // it signed the request for this list
}

// KeyList answers GET /keys.
type KeyList struct {
	Keys []KeyInfo `json:"keys"`
}
