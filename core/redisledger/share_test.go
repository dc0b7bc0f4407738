package redisledger_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/internal/share"
	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/internal/test/rig"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// lastAdmitted is also a wrapper, through which the share must hold.
type lastAdmitted struct {
	core.Ledger
	token core.TokenRef
}

func (l *lastAdmitted) Admit(ctx context.Context, now time.Time, token core.TokenRef, ttl time.Duration) error {
	l.token = token
	return l.Ledger.Admit(ctx, now, token, ttl)
}

func newAuth(t *testing.T, l core.Ledger) *core.Auth {
	auth, err := core.New(core.Config{
		Secrets: core.NewSecrets(core.GenerateSecret()), Origins: []string{"https://api.example.com"}, Ledger: l,
		Now: func() time.Time { return now }, Logger: slog.New(slog.DiscardHandler), Limits: core.Limits{Timeout: time.Minute},
	})
	want(t, err, nil)
	t.Cleanup(auth.Close)
	return auth
}

func bytesOfKeys(t *testing.T, d deployment, pattern string) (total int) {
	keys, err := d.client(t).Keys(t.Context(), pattern).Result()
	want(t, err, nil)
	for _, key := range keys {
		n, err := strconv.Atoi(d.primaries[0].Do("MEMORY", "USAGE", key, "SAMPLES", "0"))
		want(t, err, nil)
		total += n
	}
	return total
}

func TestOneSubjectHasAShareOfRedis(t *testing.T) {
	d := single(testenv.StartRedis(t))
	l := &lastAdmitted{Ledger: d.ledger(t, redisledger.Config{})}
	auth := newAuth(t, l)
	open := func(subject string) core.TokenRef {
		_, err := auth.Issue(t.Context(), core.Login{Subject: subject})
		want(t, err, nil)
		return l.token
	}
	// Each counter makes two fields.
	fill := func(token core.TokenRef, counters uint64) (live bool) {
		for stream := range counters {
			if err := l.Spend(t.Context(), now, token, stream, 1000); err != nil {
				if !errors.Is(err, core.ErrNotLive) {
					t.Error(err)
				}
				return false
			}
		}
		return true
	}
	var tokens []core.TokenRef
	for range 16 {
		tokens = append(tokens, open("greedy"))
	}
	rig.Equal(t, rig.Parallel(16, func(i int) bool { return fill(tokens[i], 3200) }), map[bool]int{true: 16})
	for range 8 {
		fill(open("greedy"), 3200)
	}
	n := bytesOfKeys(t, d, "otjwt:*")
	if t.Logf("the subject holds %d bytes", n); n > 16<<20 {
		t.Fail()
	}
	rig.Equal(t, []bool{fill(open("greedy"), 10), fill(open("greedy"), 20), fill(open("busy"), 200)}, []bool{true, false, true})

	want(t, auth.Erase(t.Context(), "greedy"), nil)
	want(t, auth.Erase(t.Context(), "busy"), nil)
	n = bytesOfKeys(t, d, "otjwt:*")
	if t.Logf("%d bytes stay after Erase", n); n > 512 {
		t.Fail()
	}
}

func TestBoxesCountTowardTheShareButLockNobodyOut(t *testing.T) {
	d := single(testenv.StartRedis(t))
	l := d.ledger(t, redisledger.Config{})
	boxes := map[string][]byte{}
	for i := range 48 {
		boxes[fmt.Sprintf("%06d", i)] = newBox(usualBoxBytes)
	}
	renew := func(session string) error {
		token := core.TokenRef{Session: session, Token: newID()}
		want(t, l.Admit(share.WithSubject(t.Context(), "greedy"), now, token, time.Hour), nil)
		if err := l.PutBoxes(t.Context(), now, token, boxes); err != nil {
			return err
		}
		return l.Spend(t.Context(), now, token, 1, 0)
	}
	// Each session renews too seldom for its counters to fill a step. Together they make 45 MiB of boxes.
	for session := range 300 {
		for range 10 {
			want(t, renew(strconv.Itoa(session)), nil)
		}
	}
	n := bytesOfKeys(t, d, "otjwt:*")
	if t.Logf("the subject holds %d bytes", n); n > 16<<20+300*96*160 {
		t.Fail()
	}
}

// hangUp cancels a caller when Redis has carried out its call.
type hangUp struct {
	panickingHook
	cancel atomic.Pointer[context.CancelFunc]
}

func (h *hangUp) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		if cancel := h.cancel.Swap(nil); cancel != nil {
			defer (*cancel)()
		}
		return next(ctx, cmd)
	}
}

func TestGrowthCountsThoughItsCallerHangsUp(t *testing.T) {
	server := testenv.StartRedis(t)
	client, hook := single(server).client(t), new(hangUp)
	client.AddHook(hook)
	l, err := redisledger.New(t.Context(), client, redisledger.Config{})
	want(t, err, nil)
	token := core.TokenRef{Session: "session", Token: newID()}
	want(t, l.Admit(share.WithSubject(t.Context(), "greedy"), now, token, time.Hour), nil)
	// The token and each counter make two fields, so the last completes a step.
	for stream := range uint64(15) {
		ctx, cancel := context.WithCancel(t.Context())
		hook.cancel.Store(&cancel)
		want(t, l.Spend(ctx, now, token, stream, 1000), context.Canceled)
	}
	testenv.Eventually(t, "the step is counted", func() bool { return len(client.Keys(t.Context(), "otjwt:share:*").Val()) == 1 })
}

func TestGrowthCountsThoughTheQueueIsCrowded(t *testing.T) {
	server := testenv.StartRedis(t)
	l := single(server).tapped(t, redisledger.Config{})
	token := core.TokenRef{Session: "growing", Token: newID()}
	want(t, l.Admit(share.WithSubject(t.Context(), "greedy"), now, token, time.Hour), nil)
	want(t, l.Spend(t.Context(), now, token, 0, 0), nil)
	crowding, disperse := context.WithCancel(t.Context())
	defer disperse()
	release := l.jam(func(text string) {
		if !strings.Contains(text, token.Session) {
			<-crowding.Done()
		}
	})
	// The spends make one batch, and each makes two fields.
	const steps = redisledger.MaxBatchCalls / 16
	var spends, crowd []func() error
	var returned atomic.Int64
	for stream := range uint64(redisledger.MaxBatchCalls) {
		spends = append(spends, func() error { defer returned.Add(1); return l.Spend(t.Context(), now, token, 1+stream, 1000) })
	}
	for range redisledger.MaxQueued/4 + redisledger.MaxBatches*redisledger.MaxBatchCalls {
		crowd = append(crowd, func() error { return l.Drop(crowding, newID()) })
	}
	results := l.enqueue(spends...)
	l.enqueue(crowd...)
	release()
	testenv.Eventually(t, "each spend has returned or waits for its step to be counted", func() bool {
		waiting := l.Queued() - redisledger.MaxQueued/4
		return waiting <= steps && waiting+int(returned.Load()) == len(spends)
	})
	disperse()
	rig.Equal(t, tally(results()), map[string]int{"ok": len(spends)})
	rig.Equal(t, server.Do("HGET", strings.Trim(server.Do("KEYS", "otjwt:share:*"), "[]"), "count"), strconv.Itoa(steps))
}

// hurried has a deadline but does not end at it, so no test depends on the machine's speed.
type hurried struct{ context.Context }

func (hurried) Deadline() (time.Time, bool) { return time.Now().Add(100 * time.Millisecond), true }

func TestSessionGoesOnWithoutTheNodeThatHasItsShare(t *testing.T) {
	cluster := testenv.StartCluster(t, "--cluster-require-full-coverage", "no")
	d := clustered(cluster)
	d.options.ReadTimeout, d.options.WriteTimeout = -1, -1
	l := d.ledger(t, redisledger.Config{})
	open := func() core.TokenRef {
		token := core.TokenRef{Session: newID(), Token: newID()}
		want(t, l.Admit(share.WithSubject(t.Context(), "alice"), now, token, time.Hour), nil)
		return token
	}
	var stream uint64
	growByAStep := func(ctx context.Context, token core.TokenRef) {
		for range 16 {
			stream++
			want(t, l.Spend(ctx, now, token, stream, 1000), nil)
		}
	}
	token := open()
	growByAStep(t.Context(), token)
	i := slices.IndexFunc(cluster.Nodes, func(node *testenv.Redis) bool { return node.Do("KEYS", "otjwt:share:*") != "[]" })
	for cluster.Owner(entryKey(token.Session)) == i {
		token = open()
	}
	patience, stop := context.WithTimeout(t.Context(), 25*time.Second)
	defer stop()
	cluster.Nodes[i].Pause()
	growByAStep(hurried{patience}, token)
	cluster.Nodes[i].Kill()
	growByAStep(patience, token)
}

// The bounds in the documentation of package core are multiples of these sizes.
func TestBytesOfEachRecordInRedis(t *testing.T) {
	d := single(testenv.StartRedis(t))
	l := d.ledger(t, redisledger.Config{})
	d.primaries[0].Do("FLUSHALL")
	for owner, proofs := range map[string]int{"full" + newID()[4:]: core.MaxProofs, "few" + newID()[3:]: 8} {
		for range proofs {
			want(t, l.SpendProof(t.Context(), now, owner, newID(), time.Hour), nil)
		}
	}
	_, _, err := l.Count(t.Context(), now, newID(), 1, time.Hour)
	want(t, err, nil)
	for pattern, most := range map[string]int{"otjwt:proofs:full*": 140 << 10, "otjwt:proofs:few*": 512, "otjwt:count:*": 160} {
		n := bytesOfKeys(t, d, pattern)
		if t.Logf("%s: %d bytes", pattern, n); n == 0 || n > most {
			t.Fail()
		}
	}
}

// panickingHook is an application's hook in the driver.
type panickingHook struct{ armed atomic.Bool }

func (*panickingHook) DialHook(next redis.DialHook) redis.DialHook { return next }

func (*panickingHook) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return next
}

func (h *panickingHook) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		if h.armed.Load() {
			panic("out of order")
		}
		return next(ctx, cmd)
	}
}

func TestPanicInTheDriverIsAnError(t *testing.T) {
	client, hook := single(testenv.StartRedis(t)).client(t), new(panickingHook)
	client.AddHook(hook)
	l, err := redisledger.New(t.Context(), client, redisledger.Config{})
	want(t, err, nil)
	hook.armed.Store(true)
	rig.Contains(t, l.Drop(t.Context(), newID()), "panic: out of order")
}
