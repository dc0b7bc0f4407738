-- A session's entry is one hash, so that Redis loses it whole or not at all.
--
--   stamp                    the replication id under which it was written
--   first, last              the ends of the queue of tokens, oldest first
--   q<place>                 the token at a place in the queue
--   t<token>                 expiry, strikes, place, and its newest chunk's name
--   c<token><stream><index>  a chunk: a bit for each counter of a run, and the
--                            name (stream and index) of the chunk made before
--   h<token><stream>         the stream's highest index, unless that is 0
--
-- The links let a token be removed without a search of the hash.

local key = KEYS[1]
local operation, stamped, now, id, maxFields = ARGV[1], ARGV[2] == '1', tonumber(ARGV[3]), ARGV[4], tonumber(ARGV[5])

local OK, NOT_LIVE, SPENT = 0, 1, 2
local BITMAP_BYTES, STREAM_BYTES, INDEX_ZERO = 48, 8, '\0\0\0\0'
local TOKEN_FORMAT = '>ddd'

local stamp = 'none'
if stamped then
  local info = redis.pcall('INFO', 'replication')
  local _, label
  if type(info) == 'string' then
    _, label = string.find(info, '\nmaster_replid:', 1, true)
  end
  stamp = label and string.match(info, '^%x+', label + 1)
  if not stamp then
    return redis.error_reply('ERR scripts cannot read master_replid from INFO replication, which tells ' ..
      'restored data from current: permit INFO, or accept the risk with redisledger.Config.AllowReplayAfterRestore')
  end
  -- A replica has its primary's id but not always its latest bits. The prefix
  -- makes the driver look for the primary again.
  if not string.find(info, '\nrole:master', 1, true) then
    return redis.error_reply('READONLY this Redis is a replica, and the ledger needs the primary')
  end
end

local function decode(record)
  local expiry, strikes, place, rest = struct.unpack(TOKEN_FORMAT, record)
  return { expiry = expiry, strikes = strikes, place = place, newest = string.sub(record, rest) }
end

local function encode(token)
  return struct.pack(TOKEN_FORMAT, token.expiry, token.strikes, token.place) .. token.newest
end

-- The token goes before its bits, in case the script is cut short.
local function remove(name, token)
  redis.call('HDEL', key, 't' .. name, 'q' .. token.place)
  local chunk = token.newest
  while chunk ~= '' do
    local field = 'c' .. name .. chunk
    local value = redis.call('HGET', key, field)
    redis.call('HDEL', key, field, 'h' .. name .. string.sub(chunk, 1, STREAM_BYTES))
    chunk = string.sub(value, BITMAP_BYTES + 1)
  end
end

-- Removes the oldest tokens while they have expired or the entry is too large.
-- Only whole tokens go: a forgotten bit is a replay.
local function trim()
  local ends = redis.call('HMGET', key, 'first', 'last')
  local first, last = tonumber(ends[1]), tonumber(ends[2])
  local place = first
  while place <= last do
    local name = redis.call('HGET', key, 'q' .. place)
    if name then
      local token = decode(redis.call('HGET', key, 't' .. name))
      if token.expiry > now and redis.call('HLEN', key) <= maxFields then
        break
      end
      remove(name, token)
    end
    place = place + 1
  end
  if place > last then
    redis.call('DEL', key)
  elseif place > first then
    redis.call('HSET', key, 'first', place)
  end
end

if operation == 'check' then
  return { OK, 0, 0 }
elseif operation == 'drop' then
  redis.call('DEL', key)
  return { OK, 0, 0 }
end

local chunkField = operation == 'spend' and 'c' .. id .. ARGV[6] or ''
local found = redis.call('HMGET', key, 'stamp', 't' .. id, chunkField)
local current = found[1] == stamp
local token = current and found[2] and decode(found[2])
local live = token and token.expiry > now

if operation == 'admit' then
  local expiry = tonumber(ARGV[6])
  if live or expiry <= now then
    return { OK, 0, 0 }
  end
  if not current then
    -- Not always: once a script has written, Redis lets it exceed maxmemory.
    if found[1] then
      redis.call('DEL', key)
    end
    redis.call('HSET', key, 'stamp', stamp, 'first', 1, 'last', 0)
  elseif token then
    remove(id, token)
  end
  if redis.call('PTTL', key) < expiry - now then
    redis.call('PEXPIRE', key, expiry - now)
  end
  local place = redis.call('HINCRBY', key, 'last', 1)
  redis.call('HSET', key, 'q' .. place, id, 't' .. id, encode({ expiry = expiry, strikes = 0, place = place, newest = '' }))
  trim()
  return { OK, 0, 0 }
end

if not live then
  return { operation == 'strike' and OK or NOT_LIVE, 0, 0 }
end

if operation == 'spend' then
  local name, offset = ARGV[6], tonumber(ARGV[7])
  local chunk = found[3] or string.rep('\0', BITMAP_BYTES) .. token.newest
  local at, mask = bit.rshift(offset, 3) + 1, bit.lshift(1, offset % 8)
  local byte = string.byte(chunk, at)
  if bit.band(byte, mask) ~= 0 then
    return { SPENT, 0, 0 }
  end
  chunk = string.sub(chunk, 1, at - 1) .. string.char(byte + mask) .. string.sub(chunk, at + 1)
  if found[3] then
    redis.call('HSET', key, chunkField, chunk)
    return { OK, 0, 0 }
  end

  token.newest = name
  redis.call('HSET', key, chunkField, chunk, 't' .. id, encode(token))
  local highestField, index = 'h' .. id .. string.sub(name, 1, STREAM_BYTES), string.sub(name, STREAM_BYTES + 1)
  if struct.unpack('>I4', index) > struct.unpack('>I4', redis.call('HGET', key, highestField) or INDEX_ZERO) then
    redis.call('HSET', key, highestField, index)
  end
  trim()
  return { OK, 0, 0 }
elseif operation == 'highest' then
  local stream = id .. ARGV[6]
  local index = redis.call('HGET', key, 'h' .. stream) or INDEX_ZERO
  local chunk = redis.call('HGET', key, 'c' .. stream .. index)
  for at = chunk and BITMAP_BYTES or 0, 1, -1 do
    local byte = string.byte(chunk, at)
    if byte ~= 0 then
      local _, length = math.frexp(byte)
      return { OK, (struct.unpack('>I4', index)), (at - 1) * 8 + length - 1 }
    end
  end
  return { OK, 0, 0 }
elseif operation == 'strike' then
  token.strikes = token.strikes + 1
  if token.strikes < tonumber(ARGV[6]) then
    redis.call('HSET', key, 't' .. id, encode(token))
  else
    remove(id, token)
    trim()
  end
  return { OK, 0, 0 }
end
return redis.error_reply('ERR unknown operation')
