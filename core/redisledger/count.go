package redisledger

import (
	"context"
	"time"
)

// A rate counter is a hash of its value and the end of its window.
var countScript = newScript(`
local key, delta, now, expiry = KEYS[1], tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local OK = 0

local found = redis.call('HMGET', key, 'count', 'expiry')
local running = found[2] and tonumber(found[2]) > now
local count = math.max((running and tonumber(found[1]) or 0) + delta, 0)
if running then
  expiry = tonumber(found[2])
end
redis.call('HSET', key, 'count', count, 'expiry', expiry)
if not running then
  redis.call('PEXPIRE', key, expiry - now)
end
return { OK, count, expiry - now }
`)

// Count implements [core.Ledger].
func (l *Ledger) Count(ctx context.Context, now time.Time, name string, delta int, window time.Duration) (count int, reset time.Duration, err error) {
	value, ms, err := l.call(ctx, countScript, l.prefix+"count:"+name, delta, now.UnixMilli(), now.Add(window).UnixMilli())
	return int(value), time.Duration(ms) * time.Millisecond, err
}
