package main

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"unicode"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/protocol"
	"github.com/otjwt/otjwt/internal/wire"
)

func (d *device) sessions() []protocol.SessionInfo {
	d.t.Helper()
	var list wire.SessionList
	must(d.t, json.Unmarshal([]byte(d.run(0, "", "sessions", "--json", d.origin).stdout), &list))
	return list.Sessions
}

func TestListAndEndSessions(t *testing.T) {
	a := startAPI(t, core.Config{Mode: core.ModeHOTP, SessionEndpoints: true, RecordClients: true})
	d := registered(t, a.URL, "--label", "laptop")
	own := d.sessions()[0].ID
	var others []string
	for range 3 {
		grant, err := a.auth.Issue(t.Context(), core.Login{Subject: wire.TextClaim(d.token().Grant.Token, "sub"), Label: "phone"})
		must(t, err)
		others = append(others, wire.SessionID(grant.Token))
	}
	contains(t, d.run(0, "", "sessions", a.URL).stdout, own, "laptop", "yes", "127.0.0.1", "Go-http-client", others[0], "phone")

	contains(t, d.run(exitUsage, "", "sessions", "end", a.URL).stderr, "either")
	contains(t, d.run(exitUsage, "", "sessions", "end", a.URL, own, "--others").stderr, "either")
	contains(t, d.run(exitUsage, "", "sessions", "end", a.URL, "-hMistyped").stderr, "no open session")
	d.run(0, "", "sessions", "end", a.URL, others[0])
	left := d.run(0, "", "sessions", a.URL).stdout
	lacks(t, left, others[0])
	contains(t, left, own, others[1], others[2])
	d.run(0, "", "sessions", "end", a.URL, "--others")
	if list := d.sessions(); len(list) != 1 || list[0].ID != own || !list[0].Current {
		t.Errorf("left: %+v", list)
	}
}

func TestEndingItsOwnSessionLogsAServiceKeyOut(t *testing.T) {
	a := startAPI(t, core.Config{SessionEndpoints: true})
	d := newDevice(t, a.URL)
	d.run(0, a.serviceKey(t).Export(), "login", a.URL, "--service-key", "-")
	d.run(0, "", "sessions", "end", a.URL, d.sessions()[0].ID)
	d.me(exitLoginNeeded)
	if list, err := a.auth.Sessions(t.Context(), "robot"); err != nil || len(list) != 0 {
		t.Errorf("left: %+v, %v", list, err)
	}
}

func TestSessionListAndReasonsCannotSteerATerminal(t *testing.T) {
	const text = "a\x1b[2J\u009b\u202e\t\nz"
	a := startAPI(t, core.Config{CheckPassword: func(_ context.Context, _, typed string) error {
		if typed != password {
			return core.RefusePassword("too common" + text)
		}
		return nil
	}})
	d := newDevice(t, a.URL)
	refused := d.run(exitRefused, "password123", "register", a.URL, "--username", "demo").stderr
	d.run(0, password, "register", a.URL, "--username", "demo")
	unchanged := d.run(exitRefused, password+"\npassword123", "password", a.URL).stderr
	contains(t, refused, "password_refused", "too common")
	contains(t, unchanged, "password_refused", "too common")
	// The server cleans such text, but the command must not rely on that.
	a.intercept("/auth/sessions", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(wire.SessionList{Sessions: []protocol.SessionInfo{{ID: text, Label: text, Address: text, UserAgent: text}}})
	}))
	table, asJSON := d.run(0, "", "sessions", a.URL).stdout, d.run(0, "", "sessions", "--json", a.URL).stdout
	for out, lines := range map[string]int{refused: 1, unchanged: 1, table: 2, asJSON: 1} {
		if strings.Count(out, "\n") != lines || strings.ContainsFunc(out, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
			t.Errorf("printed %q", out)
		}
	}
	if got := d.sessions()[0].UserAgent; got != text {
		t.Errorf("the JSON says %q", got)
	}
}
