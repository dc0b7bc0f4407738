package wire

import (
	"encoding/json"

	"github.com/otjwt/otjwt/core/protocol"
)

// MaxMessageSize bounds the JSON that goes to or comes from an endpoint.
const MaxMessageSize = 64 << 10

// MaxSessionListSize bounds what a client reads of GET /sessions: room for the most
// sessions that the default limits allow, each with the longest texts.
const MaxSessionListSize = 4 << 20

// The endpoints' paths below their prefix.
const (
	DefaultPrefix  = "/auth"
	PathRegister   = "/register"
	PathLogin      = "/login"
	PathRenew      = "/renew"
	PathLogout     = "/logout"
	PathKeys       = "/keys"
	PathRevoke     = "/keys/revoke"
	PathPassword   = "/password"
	PathConfirm    = "/confirm"
	PathSessions   = "/sessions"
	PathEndSession = "/sessions/end"
)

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

// ConfirmRequest is the body of POST /confirm.
type ConfirmRequest struct {
	Password string `json:"password"`
	Code     string `json:"code,omitempty"`
}

// EndSessionRequest is the body of POST /sessions/end. It has one of the two.
type EndSessionRequest struct {
	SessionID string `json:"session_id,omitempty"`
	Others    bool   `json:"others,omitempty"`
}

// SessionList answers GET /sessions.
type SessionList struct {
	Sessions []protocol.SessionInfo `json:"sessions"`
}

// KeyList answers GET /keys.
type KeyList struct {
	Keys []protocol.KeyInfo `json:"keys"`
}
