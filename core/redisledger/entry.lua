-- A session's entry is one hash, so that Redis loses it whole or not at all.
--
--   stamp                    the replication id under which it was written
--   first, last              the ends of the queue of tokens, oldest first
--   payer, made, boxed       the subject, as a number, and how many fields were ever
--                            made, for counters and for boxes; all may be missing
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
-- This text is the start of both spend.lua and operations.lua. The constants come
-- from entry.go, and ARGV[1] says whether entries are stamped.

local stamp = 'none'
if ARGV[1] == '1' then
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

-- Returns the functions that tend the entry at key. Redis makes a script's functions
-- anew for each run, and most spends need none of these.
local function upkeep(key, now)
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

  -- Ends an operation that has made fields. If they complete steps of the tally, it
  -- returns the payer and how many steps, and else zeros.
  local function grown(tally, fields)
    local payer, steps = redis.call('HGET', key, 'payer'), 0
    if payer then
      local made = redis.call('HINCRBY', key, tally, fields)
      steps = math.floor(made / STEP_FIELDS) - math.floor((made - fields) / STEP_FIELDS)
    end
    trim()
    return steps > 0 and tonumber(payer) or 0, steps
  end

  return decode, encode, remove, trim, grown
end
