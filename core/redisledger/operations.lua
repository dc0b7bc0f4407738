-- Everything but Spend, on one entry. It continues entry.lua.

local operation, id = ARGV[2], ARGV[4]
local key, now = KEYS[1], tonumber(ARGV[3])
local decode, encode, remove, trim, grown = upkeep(key, now)

if operation == 'check' then
  return { OK, 0, 0 }
elseif operation == 'drop' then
  redis.call('DEL', key)
  return { OK, 0, 0 }
end

local found = redis.call('HMGET', key, 'stamp', 't' .. id)
local current = found[1] == stamp
local token = current and found[2] and decode(found[2])
local live = token and token.expiry > now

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
  return { OK, grown('made', 2) }
end

if not live then
  return { operation == 'strike' and OK or NOT_LIVE, 0, 0 }
end

if operation == 'boxes' then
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
  return { OK, grown('boxed', fields) }
elseif operation == 'shed' then
  for place = tonumber(redis.call('HGET', key, 'first')), token.place - 1 do
    local older = redis.call('HGET', key, 'q' .. place)
    if older then
      remove(older, decode(redis.call('HGET', key, 't' .. older)))
    end
  end
  trim()
  return { OK, 0, 0 }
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
