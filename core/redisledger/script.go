package redisledger

import (
	"context"
	"fmt"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core"
)

// script is Lua that Redis runs atomically.
type script struct{ source, digest string }

func newScript(source string) *script { return &script{source, redis.NewScript(source).Hash()} }

// The first number of a script's reply is an index into verdicts.
var verdicts = []error{nil, core.ErrNotLive, core.ErrSpent, core.ErrFull}

// call runs a script on one key and returns the two numbers that follow its verdict.
func (l *Ledger) call(ctx context.Context, s *script, key string, args ...any) (first, second int64, err error) {
	return l.verdict(ctx, request{script: s, key: key, args: args})
}

func (l *Ledger) verdict(ctx context.Context, r request) (first, second int64, err error) {
	reply, err := l.send(ctx, r)
	if err != nil {
		return 0, 0, fmt.Errorf("redis: %w", err)
	}
	return readVerdict(reply)
}

func readVerdict(reply any) (first, second int64, err error) {
	if numbers, _ := reply.([]any); len(numbers) == 3 {
		verdict, ok := numbers[0].(int64)
		first, _ = numbers[1].(int64)
		second, _ = numbers[2].(int64)
		if ok && verdict >= 0 && verdict < int64(len(verdicts)) {
			return first, second, verdicts[verdict]
		}
	}
	return 0, 0, fmt.Errorf("redis: unexpected reply %v", reply)
}
