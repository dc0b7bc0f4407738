package core

import (
	"context"
	"net/http"
	"slices"

	"github.com/otjwt/otjwt/core/internal/known"
	"github.com/otjwt/otjwt/core/internal/names"
	"github.com/otjwt/otjwt/core/internal/refusal"
	"github.com/otjwt/otjwt/internal/wire"
)

const maxUserAgentBytes = 256

// noteClient keeps where a login or renewal came from. If that is not wanted, it
// clears what was kept before.
func (s *sessions) noteClient(session *SessionRecord, remoteAddr string, header Header) {
	session.Address, session.UserAgent = "", ""
	if !s.recordClients {
		return
	}
	if header == nil {
		header = http.Header(nil)
	}
	if addr := s.verifier.proxies.Client(remoteAddr, header); addr.IsValid() {
		session.Address = addr.String()
	}
	if agents := header.Values("User-Agent"); len(agents) > 0 {
		session.UserAgent = names.Plain(agents[0], maxUserAgentBytes)
	}
}

// manages reports whether a caller may see and end its subject's sessions of that key.
// A machine may share a person's subject, but manages only the sessions of its own key.
func manages(by *known.Token, keyID string) bool {
	return by.KeyKind != KeyService || keyID == by.KeyID
}

func (s *sessions) serveList(ctx context.Context, _ *arrival, by *known.Token) (Response, error) {
	records, err := s.records(ctx, by.Subject)
	list := slices.DeleteFunc(records.listSessions(s.now()), func(info SessionInfo) bool { return !manages(by, info.KeyID) })
	for i := range list {
		list[i].Current = list[i].ID == by.Ref.Session
	}
	return jsonResponse(http.StatusOK, wire.SessionList{Sessions: list}), err
}

func (s *sessions) serveEnd(ctx context.Context, in *arrival, by *known.Token) (Response, error) {
	asked, err := decode[wire.EndSessionRequest](s.verifier, in)
	if err != nil {
		return Response{}, err
	}
	if asked.Others == (asked.SessionID != "") {
		return Response{}, refusal.Invalid(`give either session_id, or "others": true`)
	}
	return emptyResponse(http.StatusNoContent), s.update(ctx, by.Subject, func(e *edit) error {
		// Of an owner and a thief who end each other's sessions at once, only one succeeds.
		if e.liveSession(by.Ref.Session) == nil {
			return refusal.SessionEnded(nil)
		}
		e.endSessions(func(r SessionRecord) bool {
			return manages(by, r.KeyID) && (r.ID == asked.SessionID || asked.Others && r.ID != by.Ref.Session)
		})
		return nil
	})
}
