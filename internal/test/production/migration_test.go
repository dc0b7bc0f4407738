package production

import (
	"encoding/json"
	"net/http"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/testenv"
	"github.com/otjwt/otjwt/internal/wire"
)

const tooOld = outcome(core.CodeLoginTooOld)

func (c *client) list(t *testing.T, s *server) []core.SessionInfo {
	t.Helper()
	got, body := answer(s, c.signed(t, http.MethodGet, publicOrigin+"/auth/sessions", ""))
	expect(t, "the list of sessions", got, accepted)
	var list wire.SessionList
	must(t, json.Unmarshal(body, &list))
	return list.Sessions
}

func TestMigrationUnderAReleasedServerKeepsItsSessions(t *testing.T) {
	t.Parallel()
	requireReleased(t)
	for name, store := range map[string]func(*testing.T) []string{
		"PostgreSQL": func(t *testing.T) []string { return []string{"-postgres", testenv.StartPostgreSQL(t).URL} },
		"SQLite":     func(t *testing.T) []string { return []string{"-data", t.TempDir()} },
	} {
		t.Run(name, func(t *testing.T) {
			flags := append(store(t), "-redis", redisURL(testenv.StartRedis(t).Addr))
			old := released.startServer(t, core.GenerateSecret(), flags...)
			owner := register(t, old)
			first, second := owner.logIn(t, old), owner.logIn(t, old)
			// By now the released server has prepared its statements on the old tables.
			expect(t, "a renewal before the migration", send(old, first.signedRenewal(t)), accepted)
			current := today.startServer(t, old.secrets, flags...)

			sensitive := func(c *client) outcome {
				return send(current, c.signed(t, http.MethodGet, publicOrigin+"/api/sensitive", ""))
			}
			for _, s := range []*server{old, current} {
				expect(t, "an old session on "+s.version.name, send(s, first.signedCall(t)), accepted)
				expect(t, "its renewal", send(s, first.signedRenewal(t)), accepted)
			}
			third := owner.logIn(t, old)
			if list := third.list(t, current); len(list) != 3 || list[0].Renewed.IsZero() || list[0].Address != "127.0.0.1" || !list[2].Current {
				t.Fatalf("the list is %+v", list)
			}
			expect(t, "a session whose login time is unknown", sensitive(first), tooOld)

			got, grant := answer(current, first.signed(t, http.MethodPost, publicOrigin+"/auth/confirm", `{"password":"`+password+`"}`))
			expect(t, "its confirmation", got, accepted)
			confirmed := owner.resume(t, current, grant)
			expect(t, "the confirmed token", sensitive(confirmed), accepted)
			expect(t, "the confirmed token on the released server", send(old, confirmed.signedCall(t)), accepted)
			got, grant = answer(old, confirmed.signedRenewal(t))
			expect(t, "its renewal there", got, accepted)
			expect(t, "a token that the released server made", sensitive(owner.resume(t, current, grant)), tooOld)

			expect(t, "before its end", send(old, second.signedCall(t)), accepted)
			expect(t, "ending it", send(current, first.signed(t, http.MethodPost, publicOrigin+"/auth/sessions/end", `{"session_id":"`+second.sessionID(t)+`"}`)), accepted)
			expect(t, "after its end", send(old, second.signedCall(t)), sessionEnded)
			expect(t, "a logout on the released server", send(old, first.signed(t, http.MethodPost, publicOrigin+"/auth/logout", "")), accepted)
			if list := third.list(t, current); len(list) != 1 {
				t.Fatalf("the list is %+v", list)
			}

			output, err := current.command("-end-sessions").CombinedOutput()
			if err != nil {
				t.Fatalf("-end-sessions: %v\n%s", err, output)
			}
			for _, s := range []*server{old, current} {
				expect(t, "after everybody's sessions have ended", send(s, third.signedCall(t)), sessionEnded)
			}
		})
	}
}
