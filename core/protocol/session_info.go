package protocol

import "time"

// SessionInfo describes a live session. Label and UserAgent are a user's text: show
// them as text. Whoever holds the session chooses its UserAgent.
type SessionInfo struct {
	ID      string  `json:"session_id"`
	Current bool    `json:"current"` // it signed the request for this list
	Label   string  `json:"label"`   // its key's, or the one given to Issue
	KeyID   string  `json:"key_id"`
	KeyKind KeyKind `json:"key_kind"`

	Created time.Time `json:"created"`
	Renewed time.Time `json:"renewed,omitzero"` // zero: no renewal is on record
	Expires time.Time `json:"expires"`          // at the latest

	// Address and UserAgent are those of the login or the last renewal, if the server records them.
	Address   string `json:"address,omitempty"`
	UserAgent string `json:"user_agent,omitempty"`
}
