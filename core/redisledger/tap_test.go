package redisledger_test

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core/redisledger"
	"github.com/otjwt/otjwt/internal/test/testenv"
)

// tapped is a ledger whose round trips pass through a hook, on every node.
type tapped struct {
	*redisledger.Ledger
	t      *testing.T
	before atomic.Pointer[func(text string)]
}

func (d deployment) tapped(t *testing.T, config redisledger.Config) *tapped {
	t.Helper()
	l, client := &tapped{t: t}, d.client(t)
	if cluster, ok := client.(*redis.ClusterClient); ok {
		cluster.OnNewNode(func(node *redis.Client) { node.AddHook(l) })
	} else {
		client.AddHook(l)
	}
	var err error
	l.Ledger, err = redisledger.New(t.Context(), client, config)
	want(t, err, nil)
	return l
}

func (*tapped) DialHook(next redis.DialHook) redis.DialHook { return next }

func (l *tapped) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		l.see(cmd)
		return next(ctx, cmd)
	}
}

func (l *tapped) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		l.see(cmds...)
		return next(ctx, cmds)
	}
}

// see passes over what is no call of the ledger's, such as a handshake.
func (l *tapped) see(cmds ...redis.Cmder) {
	before := l.before.Load()
	if before == nil || !cmds[0].NoRetry() {
		return
	}
	var text strings.Builder
	for _, cmd := range cmds {
		fmt.Fprintln(&text, cmd.Args()...)
	}
	(*before)(text.String())
}

// jam fills the way to the node of "{slot}" with stalled calls, so that further ones
// gather in the queue. Once released, their round trips are shown to then.
func (l *tapped) jam(then func(text string)) (release func()) {
	l.t.Helper()
	ctx, release := context.WithCancel(l.t.Context())
	held := make(chan struct{})
	l.before.Store(new(func(text string) {
		if strings.Contains(text, "{slot}plug") {
			held <- struct{}{}
			<-ctx.Done()
		} else if then != nil {
			then(text)
		}
	}))
	for range redisledger.MaxBatches {
		go func() { _ = l.Drop(ctx, "{slot}plug") }()
		<-held
	}
	return release
}

// enqueue starts calls behind a jam. The result waits for their errors.
func (l *tapped) enqueue(calls ...func() error) (results func() []error) {
	l.t.Helper()
	errs, done := make([]error, len(calls)), make(chan struct{}, len(calls))
	queued := l.Queued() + len(calls)
	for i, call := range calls {
		go func() { errs[i] = call(); done <- struct{}{} }()
	}
	testenv.Eventually(l.t, "the calls are in the queue", func() bool { return l.Queued() == queued })
	return func() []error {
		for range calls {
			<-done
		}
		return errs
	}
}

// together runs calls in one batch.
func (l *tapped) together(calls ...func() error) []error {
	l.t.Helper()
	release := l.jam(nil)
	results := l.enqueue(calls...)
	release()
	return results()
}
