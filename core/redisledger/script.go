package redisledger

import (
	"context"
	"fmt"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core"
	"github.com/otjwt/otjwt/core/internal/guard"
)

// script is Lua that Redis runs atomically.
type script struct{ source, digest string }

func newScript(source string) script { return script{source, redis.NewScript(source).Hash()} }

// sentOnce turns off the driver's retries. After a lost reply, a second Spend
// would find the mark of the first and call an honest request a replay.
type sentOnce struct{ *redis.Cmd }

func (sentOnce) NoRetry() bool { return true }

func (s script) run(ctx context.Context, client redis.UniversalClient, keys []string, args ...any) *redis.Cmd {
	send := func(verb, body string) *redis.Cmd {
		words := append(make([]any, 0, 3+len(keys)+len(args)), verb, body, len(keys))
		for _, key := range keys {
			words = append(words, key)
		}
		cmd := redis.NewCmd(ctx, append(words, args...)...)
		cmd.SetErr(client.Process(ctx, sentOnce{cmd}))
		return cmd
	}
	cmd := send("evalsha", s.digest)
	if redis.HasErrorPrefix(cmd.Err(), "NOSCRIPT") { // so nothing has run
		return send("eval", s.source)
	}
	return cmd
}

// await stops waiting for call when ctx ends. The driver ignores deadlines
// unless it is told otherwise, and cancellation in any case. Its pool bounds
// how many calls can be left behind, since the wait for a connection does end.
func await(ctx context.Context, call func() error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	done := make(chan error, 1)
	// The driver runs the application's hooks and dialer, which may panic.
	go func() { done <- guard.Recover(call) }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// The first number of every script's reply is an index into verdicts.
var verdicts = []error{nil, core.ErrNotLive, core.ErrSpent, core.ErrFull}

// call runs a script on one key and returns the two numbers that follow its
// verdict. The arguments may be read after call has returned, so none may
// share memory with the caller's.
func (l *Ledger) call(ctx context.Context, s script, key string, args ...any) (first, second int64, err error) {
	var reply []int64
	if err := await(ctx, func() (err error) {
		reply, err = s.run(ctx, l.client, []string{key}, args...).Int64Slice()
		return err
	}); err != nil {
		return 0, 0, fmt.Errorf("redis: %w", err)
	}
	if len(reply) != 3 || reply[0] < 0 || reply[0] >= int64(len(verdicts)) {
		return 0, 0, fmt.Errorf("redis: unexpected reply %d", reply)
	}
	return reply[1], reply[2], verdicts[reply[0]]
}
