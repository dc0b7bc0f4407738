package redisledger

import (
	"context"
	"strings"
	"time"

	"github.com/otjwt/otjwt/core"
)

// An owner's proofs are a sorted set, scored by expiry. It has no stamp: an old
// copy of what to refuse is better than none.
var proofScript = newScript(`
local key, proof, now, expiry, most = KEYS[1], ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local OK, SPENT, FULL = 0, 2, 3

redis.call('ZREMRANGEBYSCORE', key, '-inf', now)
if redis.call('ZSCORE', key, proof) then
  return { SPENT, 0, 0 }
elseif redis.call('ZCARD', key) >= most then
  return { FULL, 0, 0 }
end
redis.call('ZADD', key, expiry, proof)
local ttl = math.max(expiry - now, 1)
if redis.call('PTTL', key) < ttl then
  redis.call('PEXPIRE', key, ttl)
end
return { OK, 0, 0 }
`)

// SpendProof implements [core.Ledger].
func (l *Ledger) SpendProof(ctx context.Context, now time.Time, owner, proof string, ttl time.Duration) error {
	_, _, err := l.call(ctx, proofScript, l.prefix+"proofs:"+owner, strings.Clone(proof), now.UnixMilli(), now.Add(ttl).UnixMilli(), core.MaxProofs)
	return err
}
