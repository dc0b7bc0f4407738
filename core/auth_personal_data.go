package core

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"time"
)

// Export is all that the store holds on a subject, less the password hash and
// the encrypted secrets. It marshals to JSON.
type Export struct {
	Subject  string            `json:"subject"`
	Account  *Account          `json:"account,omitempty"`
	Keys     []ExportedKey     `json:"keys"`
	Sessions []ExportedSession `json:"sessions"`
}

// ExportedKey is a key of any kind, with what its tokens carry.
type ExportedKey struct {
	KeyInfo
	Scopes []string        `json:"scopes,omitempty"`
	Claims json.RawMessage `json:"claims,omitempty"`
}

// ExportedSession is a session, also one that is over but still stored.
type ExportedSession struct {
	ID      string    `json:"id"`
	KeyID   string    `json:"key_id"`
	Mode    Mode      `json:"mode"`
	Ended   bool      `json:"ended,omitempty"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires"`

	Renewed   time.Time `json:"renewed,omitzero"`
	Address   string    `json:"address,omitempty"`
	UserAgent string    `json:"user_agent,omitempty"`
	// Rights are those from [Auth.SetRights], if they replace the key's.
	Rights        *Rights   `json:"rights,omitempty"`
	RightsChanged time.Time `json:"rights_changed,omitzero"`
}

// Export returns what is held on a subject, oldest first. For an unknown
// subject the lists are empty.
func (a *Auth) Export(ctx context.Context, subject string) (Export, error) {
	records, err := a.records(ctx, subject)
	if err != nil {
		return Export{}, err
	}
	out := Export{Subject: subject, Keys: []ExportedKey{}, Sessions: []ExportedSession{}}
	if records.Account != nil {
		out.Account = new(records.Account.public())
	}
	for _, key := range records.Keys {
		out.Keys = append(out.Keys, ExportedKey{KeyInfo: key.info(), Scopes: strings.Fields(key.Scope), Claims: key.Claims})
	}
	for _, s := range records.Sessions {
		out.Sessions = append(out.Sessions, exportSession(s))
	}
	slices.SortStableFunc(out.Keys, func(a, b ExportedKey) int { return a.Created.Compare(b.Created) })
	slices.SortStableFunc(out.Sessions, func(a, b ExportedSession) int { return a.Created.Compare(b.Created) })
	return out, nil
}

func exportSession(s SessionRecord) ExportedSession {
	out := ExportedSession{
		ID: s.ID, KeyID: s.KeyID, Mode: s.Mode, Ended: s.Ended, Created: s.Created.UTC(), Expires: s.Expires.UTC(),
		Renewed: s.Renewed.UTC(), Address: s.Address, UserAgent: s.UserAgent, RightsChanged: s.RightsChanged.UTC(),
	}
	if s.OwnRights {
		out.Rights = &Rights{Scopes: strings.Fields(s.Scope)}
		if s.Claims != "" {
			out.Rights.Claims = json.RawMessage(s.Claims)
		}
	}
	return out
}

// Erase ends a subject's sessions and deletes its account and keys; its
// username becomes free. After an error, call it again. Only the mark of an
// [Auth.ExpireTokens] stays for the rest of its five minutes: it holds the subject and a time.
func (a *Auth) Erase(ctx context.Context, subject string) error {
	return a.do(func() error {
		return a.sessions.update(ctx, subject, func(e *edit) error {
			e.endSessions(everySession)
			e.deleteAllKeys()
			e.Account = nil
			e.note(EventErased, "")
			return nil
		})
	})
}
