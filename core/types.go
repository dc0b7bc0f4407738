package core

import "github.com/otjwt/otjwt/internal/wire"

// The types in this file are the same types as those of package
// clienttransport, so that a value passes from one to the other.

// Mode says how a session's one-time passwords are made.
type Mode = wire.Mode

// The modes. The last two are the paper's: they tie a token to neither the
// request nor its body, and a totp token can be replayed for up to 90 seconds.
const (
	ModeRequest = wire.ModeRequest
	ModeTOTP    = wire.ModeTOTP
	ModeHOTP    = wire.ModeHOTP
)

// Grant is what a client needs to start signing. Send it as JSON in a response
// body with Cache-Control: no-store. Printing or logging it shows no secret, but
// logging a struct that holds one as JSON does.
//
//	Token     string // JWT⁰
//	TokenType string // "OTJWT"
//	ExpiresIn int64  // seconds
//	Mode      Mode
//	Time      int64  // the server's clock, Unix ms
//	Key       string // the session key, in a grant from Issue
type Grant = wire.Grant

// Key is a client's secret key. Printing or logging it shows only its id.
//
//	ID() string     // the key_id
//	Export() string // "otjwt1.<key_id>.<key>", for clienttransport.ParseKey
type Key = wire.Key

// KeyKind says how a key opens a session.
type KeyKind = wire.KeyKind

// The kinds of key.
const (
	KeyDevice  = wire.KeyDevice  // with its owner's password
	KeyService = wire.KeyService // alone
	KeySession = wire.KeySession // not at all: Issue makes it with its one session
)

// KeyInfo describes a key without its secret.
//
//	ID      string
//	Kind    KeyKind
//	Label   string
//	Created time.Time
//	Expires time.Time // zero: never
//	Current bool      // it signed the request for this list
type KeyInfo = wire.KeyInfo

// Enrollment is what an account's owner gets once and must keep. Printing or
// logging it on its own shows no secret.
//
//	Subject string
//	Key     Key    // the first device key
//	OTPAuth string // URI for an authenticator app, whose codes admit new devices
//	QRCode  []byte // OTPAuth as a PNG
type Enrollment = wire.Enrollment
