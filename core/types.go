package core

import (
	"github.com/otjwt/otjwt/core/protocol"
)

// These types are those of package protocol, where their fields and methods are.
// Package clienttransport has them too, so that a value passes from one to the other.
type (
	// Grant is what a client needs to start signing. See [protocol.Grant].
	Grant = protocol.Grant
	// Key is a client's secret key. See [protocol.Key].
	Key = protocol.Key
	// KeyInfo describes a key without its secret. See [protocol.KeyInfo].
	KeyInfo = protocol.KeyInfo
	// SessionInfo describes a live session. See [protocol.SessionInfo].
	SessionInfo = protocol.SessionInfo
	// KeyKind says how a key opens a session. See [protocol.KeyKind].
	KeyKind = protocol.KeyKind
	// Enrollment is what an account's owner gets once. See [protocol.Enrollment].
	Enrollment = protocol.Enrollment
	// Mode says how a session's one-time passwords are made. See [protocol.Mode].
	Mode = protocol.Mode
	// Code is the stable name of a refusal: a string such as "token_expired".
	Code = protocol.Code
)

// The modes. The last two are the paper's: they tie a token to neither the
// request nor its body, and a totp token can be replayed for up to 90 seconds.
const (
	ModeRequest = protocol.ModeRequest
	ModeTOTP    = protocol.ModeTOTP
	ModeHOTP    = protocol.ModeHOTP
)

// The kinds of key.
const (
	KeyDevice  = protocol.KeyDevice  // logs in with its owner's password
	KeyService = protocol.KeyService // logs in alone
	KeySession = protocol.KeySession // does not log in: Issue makes it with its one session
)
