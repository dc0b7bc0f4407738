package clienttransport_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/wire"
)

func TestListAndEndSessions(t *testing.T) {
	for _, mode := range modes {
		a, ctx := newAPI(t, core.Config{Mode: mode, SessionEndpoints: true}), t.Context()
		var clients [3]*Transport
		for i := range clients {
			clients[i] = a.transport(Config{Login: a.issue})
			rig.OK(t, clients[i].Login(ctx))
			a.advance(time.Second)
		}
		client := clients[0]
		ids := func() (ids []string) {
			list, err := client.Sessions(ctx)
			rig.OK(t, err)
			for _, s := range list {
				rig.Equal(t, s.Current, s.ID == sessionOf(client))
				ids = append(ids, s.ID)
			}
			return ids
		}
		a.serverClock.Advance(time.Hour) // clock_skew or token_expired, unforeseen
		rig.Equal(t, ids(), []string{sessionOf(client), sessionOf(clients[1]), sessionOf(clients[2])})
		rig.Contains(t, client.EndSession(ctx, ""), "empty")
		a.serverClock.Advance(time.Minute)
		rig.OK(t, errors.Join(client.EndSession(ctx, "unknown"), client.EndSession(ctx, sessionOf(clients[1]))))
		rig.Equal(t, ids(), []string{sessionOf(client), sessionOf(clients[2])})
		rig.OK(t, client.EndOtherSessions(ctx))
		first := sessionOf(client)
		rig.Equal(t, ids(), []string{first})

		rig.OK(t, a.auth.EndSessions(ctx, "u1"))
		rig.Equal(t, ids()[0] == first, false)
	}
}

func TestEndingOnesOwnSessionIsALogout(t *testing.T) {
	inWorld(t, core.Config{SessionEndpoints: true}, func(t *testing.T, w *world) {
		var broken atomic.Bool
		base := rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
			if broken.Load() {
				return nil, errors.New("no network")
			}
			return w.RoundTrip(req)
		})
		client := w.transport(Config{Grant: w.grant("alice"), Login: w.loginAs(new("alice")), Base: base})
		for range 2 { // Config.Grant before its first use, then a session from Login
			own := sessionOf(client)
			broken.Store(true)
			rig.Contains(t, client.EndSession(t.Context(), own), "no network")
			broken.Store(false)
			rig.Is(t, w.get(client), ErrLoginRequired)
			rig.OK(t, client.EndSession(t.Context(), own))
			rig.Is(t, w.get(client), ErrLoginRequired)
			rig.Equal(t, w.sessions("alice"), 0)
			rig.OK(t, client.Login(t.Context()))
		}
	})
}

func TestSessionListMayBeLongButIsBounded(t *testing.T) {
	a := newAPI(t, core.Config{SessionEndpoints: true, RecordClients: true})
	const sessions = 40
	for range sessions - 1 { // JSON takes six bytes for each <
		_, err := a.auth.Issue(t.Context(), core.Login{Subject: "u1", Label: strings.Repeat("<", 100), Header: http.Header{"User-Agent": {strings.Repeat("<", 256)}}})
		rig.OK(t, err)
	}
	client := a.transport(Config{Login: a.issue})
	list, err := client.Sessions(t.Context())
	rig.OK(t, err)
	rig.Equal(t, len(list), sessions)

	for cause, answer := range map[string]string{"larger than 4096 KiB": `{"sessions":[]}` + strings.Repeat(" ", wire.MaxSessionListSize), "not as an otjwt endpoint": "{}"} {
		a.on("/auth/sessions", func(w http.ResponseWriter, _ *http.Request, _ http.Handler) { _, _ = w.Write([]byte(answer)) })
		_, err = client.Sessions(t.Context())
		rig.Contains(t, err, cause)
	}
}

// Where the endpoints are off, their paths are the application's.
func TestEndpointsThatAreOff(t *testing.T) {
	for _, mode := range modes {
		a := newAPI(t, core.Config{Mode: mode})
		client := a.loggedIn()
		rig.Contains(t, client.EndOtherSessions(t.Context()), "Config.SessionEndpoints")
		rig.Contains(t, client.Confirm(t.Context(), password, ""), "Config.FreshLogin")
		_, err := do(client, a.request("GET", "/auth/sessions", nil))
		rig.OK(t, err)
	}
}

func TestChangeOfRightsGoesUnnoticed(t *testing.T) {
	for _, mode := range modes {
		var promoted atomic.Bool
		authorize := func(_ context.Context, access *core.Access) error {
			if promoted.Load() {
				access.Scopes = append(access.Scopes, "admin")
			}
			return nil
		}
		inWorld(t, core.Config{Mode: mode, Authorize: authorize}, func(t *testing.T, w *world) {
			var seen [][]bool
			w.served = func(_ *http.Request, id *core.Identity) {
				seen = append(seen, []bool{id.HasScope("write"), id.HasScope("admin")})
			}
			client := w.transport(Config{Grant: w.grant("alice")})
			post := func() {
				req, _ := newPost(t.Context(), "/x", func() {})
				_, err := do(client, req)
				rig.OK(t, err)
			}
			post()
			renewals := w.count("/auth/renew")
			rig.OK(t, w.auth.SetRights(t.Context(), "alice", sessionOf(client), core.Rights{Scopes: []string{"write"}}))
			post()
			promoted.Store(true)
			rig.OK(t, w.auth.ExpireTokens(t.Context(), "alice"))
			post()
			rig.Equal(t, seen, [][]bool{{false, false}, {true, false}, {true, true}})
			rig.Equal(t, w.count("/auth/renew")-renewals, 2)
		})
	}
}
