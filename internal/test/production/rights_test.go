package production

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/otjwttest"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/core/sqlstore"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
	"github.com/otjwt/otjwt/nethttp"
)

// twoAuths share nothing but a PostgreSQL and a Redis.
func twoAuths(t *testing.T, cfg core.Config) (auths [2]*core.Auth) {
	postgres, shared := testenv.StartPostgreSQL(t), testenv.StartRedis(t)
	cfg.Secrets, cfg.Logger, cfg.Limits.Timeout = core.NewSecrets(core.GenerateSecret()), slog.New(slog.DiscardHandler), time.Minute
	for i := range auths {
		db, err := sql.Open("pgx", postgres.URL)
		must(t, err)
		client := redis.NewClient(&redis.Options{Addr: shared.Addr, ReadTimeout: time.Minute})
		t.Cleanup(func() { _, _ = db.Close(), client.Close() })
		cfg.Store, err = sqlstore.New(t.Context(), db, sqlstore.PostgreSQL)
		must(t, err)
		cfg.Ledger, err = redisledger.New(t.Context(), client, redisledger.Config{})
		must(t, err)
		auths[i] = otjwttest.NewAuth(t, cfg)
	}
	return auths
}

func signedFor(s rig.Signer, method, path string) *core.Request {
	return &core.Request{Method: method, Target: path, Header: http.Header{"Authorization": {s.Sign(method, path, "")}}}
}

// Rights are a number that only grows. Renewals and logins race each change.
func TestNoServerAcceptsOldRightsOnceTheChangeHasReturned(t *testing.T) {
	t.Parallel()
	var role, inForce atomic.Int64
	auths := twoAuths(t, core.Config{
		Origins: []string{publicOrigin}, RecordRenewals: true, Limits: core.Limits{RenewalsPerMinute: 1 << 20, SessionsPerKey: 1 << 10},
		Authorize: func(_ context.Context, access *core.Access) error {
			if access.Subject == "by Authorize" {
				access.Scopes = []string{strconv.FormatInt(role.Load(), 10)}
			}
			time.Sleep(time.Millisecond) // room for a change
			return nil
		},
	})
	var accepted atomic.Int64
	check := func(s rig.Signer) {
		for _, auth := range auths {
			least := inForce.Load()
			if id, err := auth.Verify(t.Context(), signedFor(s, "GET", "/x"), core.Policy{}); err == nil {
				if has, _ := strconv.ParseInt(id.Scopes()[0], 10, 64); has < least {
					t.Errorf("%s: rights %d were accepted after %d had come into force", id.Subject, has, least)
				}
				accepted.Add(1)
			}
		}
	}
	issue := func(subject string) (rig.Signer, error) {
		grant, err := auths[1].Issue(t.Context(), core.Login{Subject: subject, Scopes: []string{"0"}})
		return rig.NewSigner(grant, publicOrigin, time.Now), err
	}
	renewal := func(subject string) func() (rig.Signer, error) {
		s, err := issue(subject)
		must(t, err)
		return func() (rig.Signer, error) {
			var grant core.Grant
			renewed, err := s, json.Unmarshal(auths[1].Serve(t.Context(), "/auth/renew", signedFor(s, "POST", "/auth/renew")).Body, &grant)
			renewed.JWT0 = grant.Token
			return renewed, err
		}
	}
	racers := []func() (rig.Signer, error){renewal("by Authorize"), renewal("by SetRights"), func() (rig.Signer, error) { return issue("by Authorize") }}
	list, err := auths[0].Sessions(t.Context(), "by SetRights")
	must(t, err)

	const rounds = 40
	for round := range int64(rounds) {
		var running sync.WaitGroup
		signers := make([]rig.Signer, len(racers))
		for i, racer := range racers {
			running.Go(func() {
				time.Sleep(time.Duration(round%8) * 500 * time.Microsecond)
				var err error
				if signers[i], err = racer(); err != nil {
					t.Error(err)
				}
			})
		}
		running.Go(func() {
			if err := auths[0].SetRights(t.Context(), "by SetRights", list[0].ID, core.Rights{Scopes: []string{strconv.FormatInt(round+1, 10)}}); err != nil {
				t.Error(err)
			}
		})
		time.Sleep(2 * time.Millisecond)
		role.Store(round + 1)
		must(t, auths[0].ExpireTokens(t.Context(), "by Authorize"))
		running.Wait()
		inForce.Store(round + 1)
		for _, s := range signers {
			check(s)
		}
	}
	before := accepted.Load()
	for _, racer := range racers {
		s, err := racer()
		must(t, err)
		check(s)
	}
	rig.Equal(t, accepted.Load()-before, 6)
}

func TestWebSocketClosesAfterALogoutOnAnotherServer(t *testing.T) {
	t.Parallel()
	server := httptest.NewUnstartedServer(nil)
	origin := "http://" + server.Listener.Addr().String()
	auths := twoAuths(t, core.Config{Origins: []string{origin}})
	auth := auths[0]
	protect := nethttp.MiddlewareWith(auth, nethttp.Options{Policy: core.Policy{AllowURLToken: true}})
	server.Config.Handler = protect(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := auth.SessionContext(r.Context(), nethttp.Identity(r))
		defer cancel()
		if socket, err := websocket.Accept(w, r, nil); err == nil {
			<-ctx.Done()
			why, _ := errors.AsType[*core.Error](context.Cause(ctx))
			_ = socket.Close(websocket.StatusPolicyViolation, string(why.Code))
		}
	}))
	server.Start()
	defer server.Close()

	grant, err := auths[1].Issue(t.Context(), core.Login{Subject: "u1"})
	must(t, err)
	client, err := clienttransport.New(clienttransport.Config{BaseURL: origin, Grant: &grant})
	must(t, err)
	url, err := client.SignURL(t.Context(), strings.Replace(origin, "http", "ws", 1)+"/live")
	must(t, err)
	socket, _, err := websocket.Dial(t.Context(), url, nil) //nolint:bodyclose // the library does
	must(t, err)
	must(t, auths[1].EndSessions(t.Context(), "u1"))
	_, _, err = socket.Read(t.Context())
	rig.Contains(t, err, "session_ended")
}
