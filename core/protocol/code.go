package protocol

// Code is the stable name of a refusal.
type Code string

// The codes. docs/troubleshooting.md explains each.
const (
	CodeMissingToken       Code = "missing_token"
	CodeInvalidToken       Code = "invalid_token"
	CodeSessionEnded       Code = "session_ended"
	CodeTokenExpired       Code = "token_expired"
	CodeTokenReplayed      Code = "token_replayed"
	CodeClockSkew          Code = "clock_skew"
	CodeBodyMismatch       Code = "body_mismatch"
	CodeBodyTooLarge       Code = "body_too_large"
	CodeInsufficientScope  Code = "insufficient_scope"
	CodeLoginTooOld        Code = "login_too_old"
	CodePasswordRefused    Code = "password_refused"
	CodeInvalidRequest     Code = "invalid_request"
	CodeInvalidCredentials Code = "invalid_credentials"
	CodeUsernameTaken      Code = "username_taken"
	CodeRegistrationDenied Code = "registration_denied"
	CodeRotateKey          Code = "rotate_key"
	CodeTooManyKeys        Code = "too_many_keys"
	CodeMethodNotAllowed   Code = "method_not_allowed"
	CodeRateLimited        Code = "rate_limited"
	CodeUnavailable        Code = "unavailable"
)
