package redisledger_test

import (
	"context"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

func TestLostReplyIsNoReplay(t *testing.T) {
	onEachDeployment(t, func(t *testing.T, d deployment) {
		d, proxies := d.proxied(t)
		d.options.MaxRetries = 3
		l := d.ledger(t, redisledger.Config{})
		// loseReply runs call twice, so that the node has the script the second time.
		loseReply := func(call func(id string) error) {
			t.Helper()
			want(t, call("warm"), nil)
			for _, proxy := range proxies {
				proxy.DropReply("evalsha")
			}
			if err := call("lost"); !unavailable(err) {
				t.Fatalf("got %v for a lost reply, want a failure", err)
			}
			for _, proxy := range proxies {
				proxy.DropReply("nothing more")
			}
		}

		for _, id := range []string{"warm", "lost"} {
			want(t, l.Admit(t.Context(), now, core.TokenRef{Session: "session", Token: id}, time.Hour), nil)
		}
		spend := func(id string) error {
			return l.Spend(t.Context(), now, core.TokenRef{Session: "session", Token: id}, 1, 0)
		}
		loseReply(spend)
		want(t, spend("lost"), core.ErrSpent) // so Redis did run it

		spendProof := func(id string) error { return l.SpendProof(t.Context(), now, "owner", id, time.Hour) }
		loseReply(spendProof)
		want(t, spendProof("lost"), core.ErrSpent)

		var count int
		add := func(id string) (err error) {
			count, _, err = l.Count(t.Context(), now, "{slot}"+id, 1, time.Hour)
			return err
		}
		loseReply(add)
		if want(t, add("lost"), nil); count != 2 {
			t.Errorf("two calls counted %d", count)
		}
	})
}

// The client would wait for ever, and Redis stays paused until each call is back.
func TestHungRedisEndsWithTheContext(t *testing.T) {
	onEachDeployment(t, func(t *testing.T, d deployment) {
		d.options.ReadTimeout, d.options.WriteTimeout = -1, -1
		l := d.ledger(t, redisledger.Config{})
		token := admit(t, l, "session")
		want(t, verdict(t, l, token, 0), nil)
		for _, primary := range d.primaries {
			primary.Pause()
		}
		for _, call := range []func(context.Context) error{
			func(ctx context.Context) error { return l.Spend(ctx, now, token, 1, 1) },
			func(ctx context.Context) error { return l.Admit(ctx, now, token, time.Hour) },
			func(ctx context.Context) error { _, err := l.Highest(ctx, now, token, 1); return err },
			func(ctx context.Context) error { return l.Strike(ctx, now, token, 9) },
			func(ctx context.Context) error { return l.Drop(ctx, "another") },
			func(ctx context.Context) error { return l.SpendProof(ctx, now, "owner", "proof", time.Hour) },
			func(ctx context.Context) error { _, _, err := l.Count(ctx, now, "name", 1, time.Hour); return err },
			func(ctx context.Context) error {
				_, err := redisledger.New(ctx, d.client(t), redisledger.Config{})
				return err
			},
		} {
			ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
			err := call(ctx)
			cancel()
			want(t, err, context.DeadlineExceeded)
		}
		for _, primary := range d.primaries {
			primary.Resume()
		}
		want(t, verdict(t, l, token, 0), core.ErrSpent)
		want(t, verdict(t, l, token, 2), nil)
	})
}

func TestFullRedisFailsClosed(t *testing.T) {
	server := testenv.StartRedis(t)
	l := single(server).ledger(t, redisledger.Config{})
	token := admit(t, l, "session")
	server.Do("CONFIG", "SET", "maxmemory", "1")
	if err := l.Spend(t.Context(), now, token, 1, 0); !unavailable(err) {
		t.Fatalf("got %v for a counter that cannot be recorded, want a failure", err)
	}
	if err := l.Admit(t.Context(), now, core.TokenRef{Session: "another", Token: "id"}, time.Hour); !unavailable(err) {
		t.Fatalf("got %v for a session that there is no room for, want a failure", err)
	}
	// A logout still works.
	want(t, l.SpendProof(t.Context(), now, token.Session, "proof", time.Hour), nil)
	want(t, l.Drop(t.Context(), token.Session), nil)
}
