package redisledger_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/internal/guard"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

func spending(ctx context.Context, l core.Ledger, token core.TokenRef, counter uint32) func() error {
	return func() error { return l.Spend(ctx, now, token, 1, counter) }
}

// outcomes names errors, to be compared at a glance.
func outcomes(errs []error) []string {
	names := make([]string, len(errs))
	for i, err := range errs {
		names[i] = "failed"
		for name, target := range map[string]error{"ok": nil, "spent": core.ErrSpent, "not live": core.ErrNotLive, "cancelled": context.Canceled} {
			if errors.Is(err, target) {
				names[i] = name
			}
		}
	}
	return names
}

func tally(errs []error) map[string]int {
	counts := map[string]int{}
	for _, name := range outcomes(errs) {
		counts[name]++
	}
	return counts
}

func TestConcurrentCallsShareARoundTrip(t *testing.T) {
	onEachDeployment(t, func(t *testing.T, d deployment) {
		l := d.tapped(t, redisledger.Config{})
		var calls []func() error
		for i := range byte(50) {
			token := admit(t, l, fmt.Sprint("{slot}", i))
			want(t, l.PutBoxes(t.Context(), now, token, map[string][]byte{"origin": {i}}), nil)
			spend := spending(t.Context(), l, token, uint32(i)*100)
			calls = append(calls, spend, spend, func() error {
				boxes, err := l.Boxes(t.Context(), now, token, []string{"origin"})
				if err == nil && !slices.Equal(boxes[0], []byte{i}) {
					t.Errorf("session %d got the box %v", i, boxes[0])
				}
				return err
			})
		}
		var trips atomic.Int64
		release := l.jam(func(string) { trips.Add(1) })
		results := l.enqueue(calls...)
		release()
		rig.Equal(t, tally(results()), map[string]int{"ok": 100, "spent": 50})
		rig.Equal(t, trips.Load(), 1)

		awaitNoGoroutine(t)
	})
}

func TestBatchesAreBounded(t *testing.T) {
	l := single(testenv.StartRedis(t)).tapped(t, redisledger.Config{})
	for _, c := range []struct{ calls, idBytes, trips int }{
		{2*redisledger.MaxBatchCalls + 1, 1, 3},
		{10, redisledger.MaxBatchBytes / 3, 5},
	} {
		var trips atomic.Int64
		release := l.jam(func(string) { trips.Add(1) })
		results := l.enqueue(slices.Repeat([]func() error{func() error { return l.Drop(t.Context(), strings.Repeat("x", c.idBytes)) }}, c.calls)...)
		release()
		rig.Equal(t, tally(results()), map[string]int{"ok": c.calls})
		rig.Equal(t, int(trips.Load()), c.trips)
	}
	rig.Contains(t, l.Drop(t.Context(), strings.Repeat("x", redisledger.MaxBatchBytes)), "shorten")
}

func TestFloodLeavesRoomInTheQueueForOthersAndForItsLogout(t *testing.T) {
	l := single(testenv.StartRedis(t)).tapped(t, redisledger.Config{})
	flooder, other := admit(t, l, "flooder"), admit(t, l, "other")
	release := l.jam(nil)
	ctx, cancel := context.WithCancel(t.Context())
	flood := l.enqueue(slices.Repeat([]func() error{spending(ctx, l, flooder, 0)}, redisledger.MaxQueued/4+redisledger.ExtraPerKey)...)
	rig.Contains(t, spending(ctx, l, flooder, 0)(), "too many calls")
	others := l.enqueue(spending(t.Context(), l, other, 0), func() error { return l.Drop(t.Context(), flooder.Session) })

	cancel()
	flood()
	rig.Equal(t, l.Queued(), 2)
	release()
	rig.Equal(t, outcomes(others()), []string{"ok", "ok"})
}

// Anyone who has seen a token can make a server look for its boxes.
func TestFloodOfLookUpsLeavesRoomForTheSessionsOwnCalls(t *testing.T) {
	l := single(testenv.StartRedis(t)).tapped(t, redisledger.Config{})
	token := admit(t, l, "session")
	release := l.jam(nil)
	ctx, cancel := context.WithCancel(t.Context())
	lookUp := func() error { _, err := l.Boxes(ctx, now, token, []string{"origin"}); return err }
	flood := l.enqueue(slices.Repeat([]func() error{lookUp}, redisledger.MaxQueued/4+redisledger.ExtraPerKey)...)
	own := l.enqueue(spending(t.Context(), l, token, 0))
	cancel()
	flood()
	release()
	rig.Equal(t, outcomes(own()), []string{"ok"})
}

func TestQueueIsBoundedInCallsAndBytes(t *testing.T) {
	const long = 60_000
	for idBytes, room := range map[int]int{8: redisledger.MaxQueued, long: redisledger.MaxQueueBytes / (long + 200)} {
		l := single(testenv.StartRedis(t)).tapped(t, redisledger.Config{})
		l.jam(nil)
		ctx, cancel := context.WithCancel(t.Context())
		results := make(chan error, room+10)
		for i := range cap(results) {
			go func() { results <- l.Drop(ctx, fmt.Sprintf("%0*d", idBytes, i)) }()
		}
		testenv.Eventually(t, "each call is queued or refused", func() bool { return l.Queued()+len(results) == cap(results) })
		rig.Equal(t, l.Queued(), room)
		rig.Contains(t, <-results, "too many calls")
		cancel()
	}
}

func TestCancelledCallIsNotSentAndFailsNoOther(t *testing.T) {
	onEachDeployment(t, func(t *testing.T, d deployment) {
		d.options.ContextTimeoutEnabled = true
		l := d.tapped(t, redisledger.Config{})
		token := admit(t, l, "{slot}session")
		queued, cancelQueued := context.WithCancel(t.Context())
		taken, cancelTaken := context.WithCancel(t.Context())
		defer cancelTaken()
		release := l.jam(func(string) { cancelTaken() }) // as if while it waits for a connection
		early := l.enqueue(spending(queued, l, token, 0))
		late := l.enqueue(spending(taken, l, token, 1), func() error { return l.Drop(taken, token.Session) }, spending(t.Context(), l, token, 2))
		cancelQueued()
		rig.Equal(t, outcomes(early()), []string{"cancelled"})
		release()
		rig.Equal(t, outcomes(late()), []string{"cancelled", "cancelled", "ok"})
		rig.Equal(t, outcomes([]error{verdict(t, l, token, 0), verdict(t, l, token, 1), verdict(t, l, token, 2)}), []string{"ok", "ok", "spent"})
	})
}

func TestBrokenEntryFailsOnlyItsOwnCall(t *testing.T) {
	server := testenv.StartRedis(t)
	l := single(server).tapped(t, redisledger.Config{})
	sound, garbled, mistyped := admit(t, l, "sound"), admit(t, l, "garbled"), core.TokenRef{Session: "mistyped", Token: "id"}
	server.Do("HSET", entryKey(garbled.Session), "t"+garbled.Token, "?")
	server.Do("SET", entryKey(mistyped.Session), "?")
	errs := l.together(
		spending(t.Context(), l, garbled, 0), spending(t.Context(), l, mistyped, 0), spending(t.Context(), l, sound, 0),
		func() error { return l.Strike(t.Context(), now, mistyped, 9) }, func() error { return l.Strike(t.Context(), now, sound, 9) },
	)
	rig.Equal(t, outcomes(errs), []string{"failed", "failed", "ok", "failed", "ok"})
	rig.Contains(t, errs[1], "WRONGTYPE")
}

func TestFullRedisLetsALogoutThroughInABatch(t *testing.T) {
	server := testenv.StartRedis(t)
	l := single(server).tapped(t, redisledger.Config{})
	kept, ended := admit(t, l, "kept"), admit(t, l, "ended")
	server.Do("CONFIG", "SET", "maxmemory", "1")
	rig.Equal(t, outcomes(l.together(
		spending(t.Context(), l, kept, 0), spending(t.Context(), l, kept, 1000),
		func() error { return l.SpendProof(t.Context(), now, ended.Session, "proof", time.Hour) },
		func() error { return l.Drop(t.Context(), ended.Session) },
	)), []string{"failed", "failed", "ok", "ok"})
	rig.Equal(t, server.Do("EXISTS", entryKey(ended.Session)), "0")
}

func TestBatchRunsOnceIfScriptsAreMissingOrItsReplyIsLost(t *testing.T) {
	onEachDeployment(t, func(t *testing.T, d deployment) {
		d, proxies := d.proxied(t)
		d.options.MaxRetries = 3
		l := d.tapped(t, redisledger.Config{})
		token := admit(t, l, "{slot}session")
		var count int
		add := func() (err error) {
			count, _, err = l.Count(t.Context(), now, "{slot}name", 1, time.Hour)
			return err
		}
		for _, primary := range d.primaries {
			primary.Do("SCRIPT", "FLUSH")
		}
		rig.Equal(t, tally(l.together(spending(t.Context(), l, token, 0), spending(t.Context(), l, token, 1), add)), map[string]int{"ok": 3})

		for _, proxy := range proxies {
			proxy.DropReply(token.Token) // no key, which the search for a stalled node's successor also sends
		}
		rig.Equal(t, tally(l.together(spending(t.Context(), l, token, 2), spending(t.Context(), l, token, 3), add)), map[string]int{"failed": 3})
		want(t, verdict(t, l, token, 2), core.ErrSpent)
		want(t, add(), nil)
		rig.Equal(t, count, 3)
	})
}

func TestWaitingCallEndsWithCoresTimeout(t *testing.T) {
	l := single(testenv.StartRedis(t)).tapped(t, redisledger.Config{})
	token := admit(t, l, "session")
	defer l.jam(nil)()
	patience, stop := context.WithTimeout(t.Context(), 20*time.Second)
	defer stop()
	err := guard.NewInline("ledger", 10*time.Millisecond).Do(patience, "", func(ctx context.Context) error { return l.Spend(ctx, now, token, 1, 0) })
	want(t, err, context.DeadlineExceeded)
	want(t, patience.Err(), nil)
}

// The client would wait for ever.
func TestDeadConnectionHoldsUpNoLaterCall(t *testing.T) {
	onEachDeployment(t, func(t *testing.T, d deployment) {
		d, proxies := d.proxied(t)
		d.options.ReadTimeout, d.options.WriteTimeout = -1, -1
		l := d.tapped(t, redisledger.Config{})
		token := admit(t, l, "{slot}session")
		for _, proxy := range proxies {
			proxy.Blackhole("doomed")
		}
		sent := make(chan string, 2)
		l.before.Store(new(func(text string) { sent <- text }))
		go func() { _ = l.Drop(t.Context(), "{slot}doomed") }()
		<-sent
		want(t, l.Spend(t.Context(), now, token, 1, 0), nil)
	})
}

func TestHungNodeHoldsUpNoOtherNode(t *testing.T) {
	cluster := testenv.StartCluster(t)
	d := clustered(cluster)
	d.options.ReadTimeout, d.options.WriteTimeout = -1, -1
	l := d.tapped(t, redisledger.Config{})
	stuck, free := admit(t, l, "{slot}"), admit(t, l, newID())
	for cluster.Owner(entryKey(free.Session)) == cluster.Owner("{slot}") {
		free = admit(t, l, newID())
	}
	hung := cluster.Nodes[cluster.Owner("{slot}")]
	hung.Pause()
	release := l.jam(nil)
	results := l.enqueue(spending(t.Context(), l, stuck, 0))
	release() // into the hung node
	want(t, l.Spend(t.Context(), now, free, 1, 0), nil)
	hung.Resume()
	want(t, results()[0], nil)
}

func TestHookThatPanicsOrExitsFailsOnlyItsBatch(t *testing.T) {
	onEachDeployment(t, func(t *testing.T, d deployment) {
		l := d.tapped(t, redisledger.Config{})
		token := admit(t, l, "{slot}session")
		for counter, misbehave := range []func(string){func(string) { panic("out of order") }, func(string) { runtime.Goexit() }} {
			release := l.jam(misbehave)
			results := l.enqueue(spending(t.Context(), l, token, uint32(counter)), func() error { return l.Drop(t.Context(), token.Session) })
			release()
			rig.Equal(t, tally(results()), map[string]int{"failed": 2})
			l.before.Store(nil)
			want(t, l.Spend(t.Context(), now, token, 1, uint32(counter)), nil)
		}
	})
}

func TestBatchIgnoresOldDataAndRefusesAReplica(t *testing.T) {
	server := testenv.StartRedis(t)
	l := single(server).tapped(t, redisledger.Config{})
	h := diverge(t, l, func() { server.Do("SAVE") })
	server.Restart()
	want(t, verdict(t, l, h.spent, 1), core.ErrNotLive)
	fresh := admit(t, l, "fresh")
	calls := []func() error{spending(t.Context(), l, h.spent, 1), spending(t.Context(), l, h.ended, 1), spending(t.Context(), l, fresh, 0)}
	rig.Equal(t, outcomes(l.together(calls...)), []string{"not live", "not live", "ok"})

	server.Do("CONFIG", "SET", "replica-read-only", "no")
	server.Do(append([]string{"REPLICAOF"}, strings.Split(testenv.FreeAddr(t), ":")...)...)
	rig.Equal(t, tally(l.together(calls...)), map[string]int{"failed": 3})
}

// Some services offer a Cluster at one address, for a plain client.
func TestSpendsAreNotMergedWhereSlotsMustNotBeMixed(t *testing.T) {
	server := testenv.StartRedis(t, "--cluster-enabled", "yes", "--cluster-port", strings.Split(testenv.FreeAddr(t), ":")[1])
	server.Do("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
	testenv.Eventually(t, "the node serves", func() bool { return strings.Contains(server.Do("CLUSTER", "INFO"), "cluster_state:ok") })
	l := single(server).tapped(t, redisledger.Config{})
	a, b := admit(t, l, "a"), admit(t, l, "b")
	rig.Equal(t, tally(l.together(spending(t.Context(), l, a, 0), spending(t.Context(), l, b, 0))), map[string]int{"ok": 2})
}

func TestBatchFollowsASlotThatHasMoved(t *testing.T) {
	cluster := testenv.StartCluster(t)
	l := clustered(cluster).tapped(t, redisledger.Config{})
	admit(t, l, "{slot}")
	i, slot := cluster.Owner("{slot}"), cluster.Nodes[0].Do("CLUSTER", "KEYSLOT", "{slot}")
	want(t, l.Drop(t.Context(), "{slot}"), nil)
	add := func() error { _, _, err := l.Count(t.Context(), now, "{slot}", 1, time.Hour); return err }
	release := l.jam(nil)
	results := l.enqueue(add, add, add)
	to := cluster.Nodes[(i+1)%3]
	for _, node := range []*testenv.Redis{to, cluster.Nodes[i]} {
		node.Do("CLUSTER", "SETSLOT", slot, "NODE", to.Do("CLUSTER", "MYID"))
		to.Do("CLUSTER", "BUMPEPOCH")
	}
	release()
	rig.Equal(t, tally(results()), map[string]int{"ok": 3})
	rig.Equal(t, to.Do("HGET", "otjwt:count:{slot}", "count"), "3")
}

// A service cannot tell an invented session from a real one, and each has places of its own.
func TestFloodOfInventedSessionsLeavesRoomForRealOnes(t *testing.T) {
	l := single(testenv.StartRedis(t)).tapped(t, redisledger.Config{})
	token := admit(t, l, "session")
	release := l.jam(nil)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	refused := make(chan error, redisledger.MaxQueued)
	for range cap(refused) {
		go func() {
			_, err := l.Boxes(ctx, now, core.TokenRef{Session: newID(), Token: "id"}, []string{"origin"})
			refused <- err
		}()
	}
	testenv.Eventually(t, "each call is queued or refused", func() bool { return l.Queued()+len(refused) == cap(refused) })
	rig.Equal(t, l.Queued(), redisledger.MaxQueued/2)
	own := l.enqueue(spending(t.Context(), l, token, 0), func() error { return l.Drop(t.Context(), "another") })
	cancel()
	release()
	rig.Equal(t, outcomes(own()), []string{"ok", "ok"})
}

type callersKey struct{}

// spyingHook notices a command that comes with its caller's context.
type spyingHook struct {
	panickingHook
	seen atomic.Bool
}

func (h *spyingHook) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		if ctx.Value(callersKey{}) != nil {
			h.seen.Store(true)
		}
		return next(ctx, cmd)
	}
}

// The driver may go on after a call has returned, when Gin and Fiber have given its
// context to the next request.
func TestRedirectedCallKeepsItsContextFromTheDriver(t *testing.T) {
	cluster := testenv.StartCluster(t)
	client, hook := redis.NewClusterClient(&redis.ClusterOptions{Addrs: cluster.Addrs}), new(spyingHook)
	t.Cleanup(func() { _ = client.Close() })
	client.OnNewNode(func(node *redis.Client) { node.AddHook(hook) })
	l, err := redisledger.New(t.Context(), client, redisledger.Config{})
	want(t, err, nil)
	admit(t, l, "{slot}")
	i, slot := cluster.Owner("{slot}"), cluster.Nodes[0].Do("CLUSTER", "KEYSLOT", "{slot}")
	from, to := cluster.Nodes[i], cluster.Nodes[(i+1)%3]
	to.Do("CLUSTER", "SETSLOT", slot, "IMPORTING", from.Do("CLUSTER", "MYID"))
	from.Do("CLUSTER", "SETSLOT", slot, "MIGRATING", to.Do("CLUSTER", "MYID"))

	_, _, err = l.Count(context.WithValue(t.Context(), callersKey{}, true), now, "{slot}", 1, time.Hour)
	want(t, err, nil)
	rig.Equal(t, to.Do("CLUSTER", "COUNTKEYSINSLOT", slot), "1")
	rig.Equal(t, hook.seen.Load(), false)
}

// What is sent in place of a cancelled spend must not be answered like one.
func TestCancelledSpendOfAMissingSessionWritesNothing(t *testing.T) {
	server := testenv.StartRedis(t)
	l := single(server).tapped(t, redisledger.Config{})
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	l.before.Store(new(func(string) { cancel() }))
	want(t, l.Spend(ctx, now, core.TokenRef{Session: "missing", Token: "id"}, 1, 0), context.Canceled)
	awaitNoGoroutine(t)
	rig.Equal(t, server.Do("KEYS", "otjwt:share:?"), server.Do("KEYS", "nothing"))
}

// A channel that is kept from one call for the next would crash an application's tests.
func TestLedgerServesOneSynctestBubbleAfterAnother(t *testing.T) {
	l := single(testenv.StartRedis(t)).tapped(t, redisledger.Config{})
	token := admit(t, l, "session")
	awaitNoGoroutine(t)
	for counter := range uint32(3) {
		synctest.Test(t, func(t *testing.T) {
			want(t, spending(t.Context(), l, token, counter)(), nil)
			time.Sleep(3 * redisledger.StallCheck) // until the lane's goroutine has gone
		})
	}
}

// The answer to a call that has left must wake no later call in its place.
func TestLateAnswerReachesNoOtherCall(t *testing.T) {
	l := single(testenv.StartRedis(t)).tapped(t, redisledger.Config{})
	token := admit(t, l, "session")
	for counter := range uint32(20) {
		ctx, cancel := context.WithCancel(t.Context())
		left := make(chan struct{})
		l.before.Store(new(func(string) { cancel(); <-left }))
		want(t, spending(ctx, l, token, 2*counter)(), context.Canceled)
		l.before.Store(nil)
		close(left)
		spend := spending(t.Context(), l, token, 2*counter+1)
		rig.Equal(t, outcomes([]error{spend(), spend()}), []string{"ok", "spent"})
	}
}
