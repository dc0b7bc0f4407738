package clienttransport_test

import (
	"context"
	"errors"
	"net/http"
	"os"
	"strconv"
	"testing"
	"time"

	. "github.com/otjwt/otjwt/clienttransport"
	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
)

func TestMistypedPasswordBesideANoisyNeighbourUsesOneGuess(t *testing.T) {
	// Late in the address's minute, Retry-After is short enough to be waited out.
	for _, delay := range []time.Duration{0, 57 * time.Second} {
		inWorld(t, core.Config{Limits: core.Limits{Guesses: 2}}, func(t *testing.T, w *world) {
			client := w.transport(Config{KeyStore: w.account("alice"), Password: "mistyped"})
			unknown, err := ParseKey(fixtureKey)
			rig.OK(t, err)
			for range 60 {
				rig.Is(t, w.get(w.transport(Config{Key: unknown})), ErrInvalidCredentials)
			}
			time.Sleep(delay)
			for range 10 {
				err = w.get(client)
				rig.Is(t, err, ErrRateLimited)
				time.Sleep(10 * time.Second)
			}
			rig.Equal(t, w.count("/auth/login"), 61)
			rig.Contains(t, err, "wrong password")
			client.SetPassword(password)
			rig.OK(t, w.get(client))
		})
	}
}

func TestWrongPasswordPausesEvenIfTheKeyCannotBeReadAgain(t *testing.T) {
	inWorld(t, core.Config{}, func(t *testing.T, w *world) {
		saved, loads := w.account("alice"), 0
		client := w.transport(Config{Password: "mistyped", KeyStore: &funcStore{load: func(ctx context.Context) (Key, error) {
			if loads++; loads%2 == 0 {
				return Key{}, os.ErrPermission
			}
			return saved.Load(ctx)
		}}})
		for range 10 {
			rig.Is(t, w.get(client), os.ErrPermission)
		}
		rig.Equal(t, w.count("/auth/login"), 1)
	})
}

func TestPasswordSetDuringALoginIsUsedAtOnce(t *testing.T) {
	for _, joinsIt := range []bool{false, true} {
		inWorld(t, core.Config{}, func(t *testing.T, w *world) {
			client := w.transport(Config{KeyStore: w.account("alice"), Password: "mistyped"})
			w.before("/auth/login", sleep(time.Second))
			inBackground(func() error { return w.get(client) })
			if client.SetPassword(password); !joinsIt {
				time.Sleep(2 * time.Second)
			}
			rig.OK(t, w.get(client))
			rig.Equal(t, w.count("/auth/login"), 2)
		})
	}
}

func TestRenewalKeepsToRetryAfter(t *testing.T) {
	inWorld(t, core.Config{Limits: core.Limits{RenewalsPerMinute: 1}}, func(t *testing.T, w *world) {
		client := w.transport(Config{Login: w.loginAs(new("alice"))})
		rig.OK(t, client.Renew(t.Context()))
		time.Sleep(11 * time.Second)
		refusal, _ := errors.AsType[*Error](client.Renew(t.Context()))
		rig.Equal(t, refusal.RetryAfter, 49*time.Second)
		for range 20 {
			time.Sleep(2 * time.Second)
			rig.OK(t, errors.Join(client.Login(t.Context()), w.get(client)))
			rig.Is(t, client.Renew(t.Context()), ErrRateLimited)
		}
		rig.Equal(t, w.count("/auth/renew"), 2)

		// The pause is no reason not to log in.
		rig.OK(t, errors.Join(w.auth.EndSessions(t.Context(), "alice"), w.get(client)))
	})
}

func TestRequestsKeepToRetryAfterUpToABound(t *testing.T) {
	for _, c := range []struct {
		path, retryAfter string
		status           int
		pause            time.Duration
	}{
		{"/auth/renew", "49", 429, 49 * time.Second},
		{"/auth/renew", "49", 503, 49 * time.Second},
		{"/auth/renew", "86400", 429, 5 * time.Minute},
		{"/auth/login", "49", 429, 49 * time.Second},
	} {
		inWorld(t, core.Config{}, func(t *testing.T, w *world) {
			asked := 0
			cfg := Config{KeyStore: w.account("alice"), Password: password, Base: rig.RoundTripFunc(func(req *http.Request) (*http.Response, error) {
				if req.URL.Path == c.path {
					if asked++; asked == 1 {
						return &http.Response{StatusCode: c.status, Header: http.Header{"Retry-After": {c.retryAfter}}, Body: http.NoBody}, nil
					}
				}
				return w.RoundTrip(req)
			})}
			if c.path == "/auth/renew" {
				cfg.Grant = w.grant("alice")
				time.Sleep(time.Hour)
			}
			client := w.transport(cfg)
			for range 20 {
				rig.Contains(t, w.get(client), strconv.Itoa(c.status))
				time.Sleep(c.pause / 20)
			}
			rig.Equal(t, asked, 1)
			rig.OK(t, w.get(client))
		})
	}
}
