package redisledger

import (
	"context"
	"fmt"

	"github.com/redis/go-redis/v9"

	"github.com/otjwt/otjwt/core"
)

// script is Lua that Redis runs atomically, on one key.
type script struct {
	source string
	start  []any // the words of a request that come before its key
}

func newScript(source string) *script {
	return &script{source, []any{"evalsha", redis.NewScript(source).Hash(), 1}}
}

// request returns a request for the script, with room for so many arguments.
func (s *script) request(key string, args int) request {
	words := append(make([]any, 0, len(s.start)+1+args), s.start...)
	return request{key: key, script: s, words: append(words, key)}
}

// A script replies with an index into verdicts, alone or before two numbers.
var verdicts = []error{nil, core.ErrNotLive, core.ErrSpent, core.ErrFull}

// assumed is added to a verdict that rests on a guess at the replication id.
const assumed = 4

// call runs a script and returns the two numbers that follow its verdict.
func (l *Ledger) call(ctx context.Context, s *script, key string, args ...any) (first, second int64, err error) {
	r := s.request(key, len(args))
	r.words = append(r.words, args...)
	return l.verdict(ctx, r)
}

func (l *Ledger) verdict(ctx context.Context, r request) (first, second int64, err error) {
	answer, err := l.send(ctx, r)
	if err != nil {
		return 0, 0, fmt.Errorf("redis: %w", err)
	}
	verdict, bare := answer.Val().(int64)
	if !bare {
		reply, err := answer.Int64Slice()
		if err != nil || len(reply) != 3 {
			return 0, 0, fmt.Errorf("redis: unexpected reply %v", answer.Val())
		}
		verdict, first, second = reply[0], reply[1], reply[2]
	}
	if verdict >= assumed {
		if err := answer.guess.check(); err != nil {
			return 0, 0, err
		}
		verdict -= assumed
	}
	if verdict < 0 || verdict >= int64(len(verdicts)) {
		return 0, 0, fmt.Errorf("redis: unexpected reply %v", answer.Val())
	}
	return first, second, verdicts[verdict]
}
