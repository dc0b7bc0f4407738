package redisledger_test

import (
	"errors"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

func TestSpendIsOneRoundTrip(t *testing.T) {
	onEachDeployment(t, func(t *testing.T, d deployment) {
		l := d.tapped(t, redisledger.Config{})
		token := admit(t, l, "session")
		// Not counted on the wire, where a slow answer from a Cluster adds a search.
		var trips atomic.Int64
		l.before.Store(new(func(string) { trips.Add(1) }))
		want(t, l.Spend(t.Context(), now, token, 1, 0), nil)
		want(t, l.Spend(t.Context(), now, token, 1, 1), nil)
		want(t, l.Spend(t.Context(), now, token, 2, 1<<30), nil)
		want(t, l.Spend(t.Context(), now, token, 1, 1), core.ErrSpent)
		want(t, l.Spend(t.Context(), now.Add(time.Hour), token, 1, 2), core.ErrNotLive)
		if n := trips.Load(); n != 5 {
			t.Errorf("5 calls took %d round trips", n)
		}
	})
}

func entryBytes(t *testing.T, server *testenv.Redis, session string) int {
	t.Helper()
	n, err := strconv.Atoi(server.Do("MEMORY", "USAGE", entryKey(session), "SAMPLES", "0"))
	want(t, err, nil)
	return n
}

func TestBusyClientCostsWellUnderAByteARequest(t *testing.T) {
	// Without packing, Redis stores the entry as it would a much larger one.
	server := testenv.StartRedis(t, "--hash-max-listpack-entries", "0")
	l := single(server).ledger(t, redisledger.Config{})
	token := admit(t, l, "session")
	const requests = 10_000
	for counter := range uint32(requests) {
		want(t, l.Spend(t.Context(), now, token, 1, counter), nil)
	}
	n := entryBytes(t, server, token.Session)
	if t.Logf("%d requests take %d bytes", requests, n); n > requests*2/3 {
		t.Fail()
	}
}

func TestEntryStaysNearItsCap(t *testing.T) {
	server := testenv.StartRedis(t)
	l := single(server).ledger(t, redisledger.Config{})
	token := admit(t, l, "session")
	most := 0
	for stream := uint64(0); ; stream++ {
		if stream%64 == 0 && server.Do("EXISTS", entryKey(token.Session)) == "1" {
			most = max(most, entryBytes(t, server, token.Session))
		}
		err := l.Spend(t.Context(), now, token, stream, 0)
		if errors.Is(err, core.ErrNotLive) || most > 2*core.MaxEntryBytes {
			break
		}
		want(t, err, nil)
	}
	if t.Logf("the entry reached %d bytes", most); most < core.MaxEntryBytes/2 || most > core.MaxEntryBytes*11/10 {
		t.Fail()
	}
}

// A session lasts for thousands of renewals.
func TestRemovedTokensLeaveNothing(t *testing.T) {
	server := testenv.StartRedis(t)
	l := single(server).ledger(t, redisledger.Config{})
	admit(t, l, "fresh")
	token := core.TokenRef{Session: "used"}
	for hour := -9; hour < 0; hour++ {
		then := now.Add(time.Duration(hour) * time.Hour)
		for _, struck := range []bool{false, true} {
			token.Token = newID()
			want(t, l.Admit(t.Context(), then, token, time.Hour), nil)
			for i := range uint32(6) {
				want(t, l.Spend(t.Context(), then, token, uint64(i%2), i*1000), nil)
			}
			if struck {
				want(t, l.Strike(t.Context(), then, token, 1), nil)
			}
		}
	}
	admit(t, l, "used")
	if used, fresh := server.Do("HLEN", entryKey("used")), server.Do("HLEN", entryKey("fresh")); used != fresh {
		t.Errorf("an entry with one token has %s fields, and a new one has %s", used, fresh)
	}
}

func BenchmarkSpend(b *testing.B) {
	server := testenv.StartRedis(b)
	l := single(server).ledger(b, redisledger.Config{})
	token := admit(b, l, "session")
	for counter := uint32(0); b.Loop(); counter++ {
		want(b, l.Spend(b.Context(), now, token, 1, counter), nil)
	}
	b.Log("in Redis:", server.Info("cmdstat_evalsha"))
}
