package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// miniature has turns of one batch, and goes through its sessions several times.
func miniature(s setting) setting {
	s.sessions, s.rounds, s.batch, s.turn = s.sessions/100, 3, 100, 0
	return s
}

func TestDeployedReportHasEveryRow(t *testing.T) {
	var small []setting
	for _, s := range settings {
		small = append(small, miniature(s))
	}
	var out strings.Builder
	deployForTest(t, singleRedis).report(&out, small)
	rig.Contains(t, &out, "100 sessions, 64 in flight", "100 sessions, 1 in flight", "1,000 sessions, 64 in flight", "≤ 0.35", "≤ 2.8, no store read")
	rig.Lacks(t, &out, "NaN", "Inf", "%!")
	for name, tables := range map[string]int{remembered: 3, notSeen: 3, denyList: 3, batched: 2, plain: 2, es256: 2} {
		rig.Equal(t, strings.Count(out.String(), "| "+schemes[name].title+" |"), tables)
	}
	var bytes int
	_, memory, _ := strings.Cut(out.String(), "Redis memory per session: ")
	if _, err := fmt.Sscan(memory, &bytes); err != nil || bytes < 100 || bytes > 2048 {
		t.Fatalf("Redis memory per session: %s", memory)
	}
}

func TestClusterReportUsesEveryPrimary(t *testing.T) {
	d := deployForTest(t, redisCluster)
	var out strings.Builder
	d.report(&out, []setting{miniature(clusterSettings[0]), miniature(clusterSettings[1])})
	rig.Contains(t, &out, "64 in flight, on a Cluster of 3 primaries", "1 in flight, on a Cluster of 3 primaries")
	rig.Lacks(t, &out, "NaN", "Inf", "%!")
	for _, primary := range d.redis {
		rig.Equal(t, primary.Do("DBSIZE") != "0" && primary.Info("cmdstat_exists") != "", true)
	}
}

// deployForTest goes through host, as the program does.
func deployForTest(t *testing.T, start startRedis) *deployment {
	testenv.Require(t, "postgres")
	testenv.Require(t, "redis-server")
	testenv.OwnCPU(t)
	h := new(host)
	t.Cleanup(h.close)
	return deploy(h, start)
}

func TestDeployedRowsDoWhatTheySay(t *testing.T) {
	d, alone := deployForTest(t, singleRedis), miniature(settings[1])
	rounds := d.compare(alone)

	t.Run("round trips", func(t *testing.T) {
		for name, trips := range map[string]float64{remembered: 1, denyList: 1, batched: 1, plain: 0, es256: 1} {
			for _, u := range rounds[name] {
				// Opening a connection takes a few more.
				if u.redisTrips < trips || u.redisTrips > trips*1.05 || u.storeReads > 0 {
					t.Fatalf("%s has %v as %s", name, u, usageColumns)
				}
			}
		}
	})
	t.Run("a token that is not seen is looked up every time", func(t *testing.T) {
		for _, u := range rounds[notSeen] {
			if u.redisTrips+u.storeReads < 2 {
				t.Fatalf("%v: %s", u, usageColumns)
			}
		}
	})
	t.Run("replays are refused", func(t *testing.T) {
		for _, name := range []string{remembered, notSeen, es256} {
			s := d.warm(name, alone)
			defer s.stop()
			h := s.requests(1, alone.sessions)[0]
			rig.Equal(t, []bool{s.check(ctx, h) == nil, s.check(ctx, h) == nil}, []bool{true, false})
		}
	})
	t.Run("profile", func(t *testing.T) {
		file := filepath.Join(t.TempDir(), "cpu.out")
		d.profile(file, notSeen, alone)
		rig.Equal(t, must(os.Stat(file)).Size() > 0, true)
	})
	t.Run("the store's reads are counted", func(t *testing.T) {
		before := d.store.reads.Load()
		var store core.EndedLister = d.store
		_, _, err := store.Session(ctx, "none")
		rig.Is(t, err, core.ErrNotFound)
		rig.Equal(t, d.store.reads.Load(), before+1)
	})
	t.Run("deny-lists refuse just what they hold", func(t *testing.T) {
		for session := 0; session < alone.sessions; session += 3 {
			rig.OK(t, d.peerClient.Set(ctx, denyPrefix+must(verifyBearer(d.bearers[session])).ID, 1, 0).Err())
		}
		for _, name := range []string{denyList, batched} {
			s := schemes[name].setUp(d)
			rig.OK(t, inFlight(manyInFlight, alone.sessions, func(ctx context.Context, session int) error {
				if err := s.check(ctx, s.sign(session)); errors.Is(err, errDenied) != (session%3 == 0) {
					return fmt.Errorf("%s, session %d: %w", name, session, err)
				}
				return nil
			}))
		}
	})
}

func TestSessionsReport(t *testing.T) {
	var out strings.Builder
	deployForTest(t, singleRedis).reportSessions(&out, 1200)
	rig.Contains(t, &out, "Renewals a second", "Ending 1200 sessions, resumed after 1000")
	rig.Lacks(t, &out, "NaN", "Inf", "%!")
}

func TestGatewayReport(t *testing.T) {
	var out strings.Builder
	deployForTest(t, singleRedis).reportGateway(&out, gatewayEffort{rounds: 1, requests: 100, manySessions: 20})
	rig.Equal(t, strings.Count(out.String(), "| gateway, "), 4)
	rig.Lacks(t, &out, "NaN", "Inf", "%!")
}
