package core

import (
	"net/netip"
)

// EventKind says what happened. Later releases may add kinds.
type EventKind string

// The kinds of event.
const (
	EventRegistered      EventKind = "registered"
	EventLogin           EventKind = "login" // Issue too
	EventRenewal         EventKind = "renewal"
	EventConfirmed       EventKind = "confirmed"      // the user has proved again who they are
	EventRightsChanged   EventKind = "rights_changed" // by SetRights or, without a SessionID, ExpireTokens
	EventSessionEnded    EventKind = "session_ended"  // for any reason but age, once it has stopped working
	EventRefusal         EventKind = "refusal"
	EventKeyAdded        EventKind = "key_added"
	EventKeyRotated      EventKind = "key_rotated"
	EventKeyRevoked      EventKind = "key_revoked"
	EventKeysReset       EventKind = "keys_reset"
	EventPasswordChanged EventKind = "password_changed"
	EventErased          EventKind = "erased"
)

// Event is something worth auditing or counting. It holds no secret. Accepted
// requests are not events. Fields that do not apply, or that the client has
// not proved, are zero; but a refused new device names the account that it tried.
type Event struct {
	Kind      EventKind
	Code      Code // of a refusal
	Subject   string
	SessionID string
	KeyID     string
	OldKeyID  string     // of EventKeyRotated: a device key gets a new id when it changes
	Addr      netip.Addr // the client's, as Config.TrustedProxies decides
}
