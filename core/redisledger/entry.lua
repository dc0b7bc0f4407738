-- A session's entry is one hash, so that Redis loses it whole or not at all.
--
--   stamp                    the replication id under which it was written
--   first, last              the ends of the queue of tokens, oldest first
--   payer, made              the subject, as a number, and how many fields were
--                            ever made; both may be missing
--   q<place>                 the token at a place in the queue
--   t<token>                 expiry, strikes, place, and its newest chunk's name
--   c<token><stream><index>  a chunk: a bit for each counter of a run, and the
--                            name (stream and index) of the chunk made before
--   h<token><stream>         the stream's highest index, unless that is 0
--   c<token><box>            a box's head, linked like a chunk (see boxes.go)
--   h<token><box>            its tail
--
-- The links let a token be removed without a search of the hash.
--
-- MAX_FIELDS and replicationID are put before this text (see entry.go).

local key = KEYS[1]
local operation, stamp, now, id = ARGV[1], ARGV[2], tonumber(ARGV[3]), ARGV[4]

local OK, NOT_LIVE, SPENT, ASSUMED = 0, 1, 2, 4
local BITMAP_BYTES, STREAM_BYTES, INDEX_ZERO = 48, 8, '\0\0\0\0'
local TOKEN_FORMAT = '>ddd'
local STEP_FIELDS = 32

local chunkField = operation == 'spend' and 'c' .. id .. ARGV[5] or ''
local found = key and operation ~= 'drop' and redis.call('HMGET', key, 'stamp', 't' .. id, chunkField)

-- The caller's stamp is 'none' to do without the id, empty to have it read here,
-- or a guess. A verdict that rests on a guess says so (see stamp.go).
if stamp ~= 'none' then
  if found and found[1] == stamp then
    OK, NOT_LIVE, SPENT = OK + ASSUMED, NOT_LIVE + ASSUMED, SPENT + ASSUMED
  else
    local refusal
    stamp, refusal = replicationID()
    if refusal then
      return refusal
    end
  end
end

local current = found and found[1] == stamp
local live = current and found[2] and struct.unpack('>d', found[2]) > now

-- Returns the chunk with a counter's bit set, or nil if it was set before.
local function mark(chunk, offset)
  local at, mask = bit.rshift(offset, 3) + 1, bit.lshift(1, offset % 8)
  local byte = string.byte(chunk, at)
  if bit.band(byte, mask) == 0 then
    return string.sub(chunk, 1, at - 1) .. string.char(byte + mask) .. string.sub(chunk, at + 1)
  end
end

-- Nearly every call ends here, before Lua has built the functions below. A bare
-- verdict is cheaper to reply with than a table.
if operation == 'spend' and live and found[3] then
  local chunk = mark(found[3], tonumber(ARGV[6]))
  if not chunk then
    return SPENT
  end
  redis.call('HSET', key, chunkField, chunk)
  return OK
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
      if token.expiry > now and redis.call('HLEN', key) <= MAX_FIELDS then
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

-- Ends an operation that has made fields. Its reply names the payer each time
-- that they add up to a step.
local function grown(fields)
  local payer = redis.call('HGET', key, 'payer')
  local due = payer and redis.call('HINCRBY', key, 'made', fields) % STEP_FIELDS < fields
  trim()
  return { OK, due and tonumber(payer) or 0, 0 }
end

if operation == 'check' then
  return { OK, 0, 0 }
elseif operation == 'drop' then
  redis.call('DEL', key)
  return { OK, 0, 0 }
end

local token = current and found[2] and decode(found[2])

if operation == 'admit' then
  local expiry = tonumber(ARGV[5])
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
  if ARGV[6] ~= '0' then
    redis.call('HSET', key, 'payer', ARGV[6])
  end
  return grown(2)
end

if not live then
  return { operation == 'strike' and OK or NOT_LIVE, 0, 0 }
end

if operation == 'spend' then
  local name = ARGV[5]
  local chunk = mark(string.rep('\0', BITMAP_BYTES) .. token.newest, tonumber(ARGV[6]))
  token.newest = name
  redis.call('HSET', key, chunkField, chunk, 't' .. id, encode(token))
  local highestField, index = 'h' .. id .. string.sub(name, 1, STREAM_BYTES), string.sub(name, STREAM_BYTES + 1)
  local fields = 1
  if struct.unpack('>I4', index) > struct.unpack('>I4', redis.call('HGET', key, highestField) or INDEX_ZERO) then
    fields = fields + redis.call('HSET', key, highestField, index)
  end
  return grown(fields)
elseif operation == 'boxes' then
  local fields = 0
  for i = 5, #ARGV, 3 do
    local name = ARGV[i]
    -- A second link to the same chunk would close the chain into a ring.
    if not redis.call('HGET', key, 'c' .. id .. name) then
      local head = ARGV[i + 1] .. token.newest
      token.newest = name
      fields = fields + redis.call('HSET', key, 'c' .. id .. name, head, 'h' .. id .. name, ARGV[i + 2], 't' .. id, encode(token))
    end
  end
  return grown(fields)
elseif operation == 'highest' then
  local stream = id .. ARGV[5]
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
  if token.strikes < tonumber(ARGV[5]) then
    redis.call('HSET', key, 't' .. id, encode(token))
  else
    remove(id, token)
    trim()
  end
  return { OK, 0, 0 }
end
return redis.error_reply('ERR unknown operation')
