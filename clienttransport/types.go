package clienttransport

import (
	"github.com/otjwt/otjwt/core/protocol"
)

// These types are those of package protocol, where their fields and methods are.
// None of them shows a secret when printed or logged on its own.
type (
	// Key is a device or service key. See [protocol.Key].
	Key = protocol.Key
	// Grant is a server's answer to a login. See [protocol.Grant].
	Grant = protocol.Grant
	// KeyInfo describes a key without its secret. See [protocol.KeyInfo].
	KeyInfo = protocol.KeyInfo
	// SessionInfo describes a session. See [protocol.SessionInfo].
	SessionInfo = protocol.SessionInfo
	// Enrollment is the answer to a registration. See [protocol.Enrollment].
	Enrollment = protocol.Enrollment
	// Code is the stable name of a refusal: a string such as "token_expired".
	Code = protocol.Code
)
