package clienttransport

import "github.com/otjwt/otjwt/internal/wire"

// These are the same types as those of package core, where their fields and
// methods are listed. None of them shows a secret when printed or logged on its own.
type (
	// Key is a device or service key. Its methods are ID and Export.
	Key = wire.Key
	// Grant is a server's answer to a login. Decode it from JSON.
	Grant = wire.Grant
	// KeyInfo describes a key: ID, Kind, Label, Created, Expires and Current.
	KeyInfo = wire.KeyInfo
	// Enrollment is the answer to a registration: Subject, Key, and the URI for
	// an authenticator app as OTPAuth and, in a PNG, as QRCode.
	Enrollment = wire.Enrollment
	// Code is the stable name of a refusal: a string such as "token_expired".
	Code = wire.Code
)
