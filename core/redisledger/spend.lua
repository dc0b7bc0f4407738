-- Spends a counter in each entry of KEYS. It continues entry.lua. ARGV[2] has a
-- record for each (see spend.go), and the reply an outcome: a verdict, ASK_ALONE,
-- minus the payer to be charged, or the text of an error. A single outcome comes
-- without a list, which is cheaper to send.

local function addChunk(key, now, tokenField, record, chunkField, at, mask)
  local decode, encode, _, _, grown = upkeep(key, now)
  local token, id, name = decode(record), string.sub(tokenField, 2), string.sub(chunkField, #tokenField + 1)
  local chunk = string.rep('\0', at - 1) .. string.char(mask) .. string.rep('\0', BITMAP_BYTES - at) .. token.newest
  token.newest = name
  redis.call('HSET', key, chunkField, chunk, tokenField, encode(token))
  local fields, index = 1, string.sub(name, STREAM_BYTES + 1)
  if index ~= INDEX_ZERO then
    local highestField = 'h' .. id .. string.sub(name, 1, STREAM_BYTES)
    if struct.unpack('>I4', index) > struct.unpack('>I4', redis.call('HGET', key, highestField) or INDEX_ZERO) then
      fields = fields + redis.call('HSET', key, highestField, index)
    end
  end
  return OK - grown('made', fields)
end

local function spend(key, now, tokenField, chunkField, at, mask)
  local call = redis.call
  local found = call('HMGET', key, 'stamp', tokenField, chunkField)
  local record, chunk = found[2], found[3]
  if found[1] ~= stamp then
    -- A proxy before several servers picks one by the first key alone.
    return key == KEYS[1] and NOT_LIVE or ASK_ALONE
  elseif not record or struct.unpack('>d', record) <= now then
    return NOT_LIVE
  elseif not chunk then
    return addChunk(key, now, tokenField, record, chunkField, at, mask)
  end
  local bits = string.byte(chunk, at)
  if bit.band(bits, mask) ~= 0 then
    return SPENT
  end
  call('HSET', key, chunkField, string.sub(chunk, 1, at - 1) .. string.char(bits + mask) .. string.sub(chunk, at + 1))
  return OK
end

local keys, records, outcomes, place = KEYS, ARGV[2], {}, 1
for i = 1, #keys do
  local wanted, now, at, mask, tokenField, chunkField, after = struct.unpack('>BdBBHc0Hc0', records, place)
  local ok, outcome = true, NOT_LIVE
  if wanted == 1 then
    ok, outcome = pcall(spend, keys[i], now, tokenField, chunkField, at, mask)
  end
  if not ok then
    outcome = type(outcome) == 'table' and outcome.err or tostring(outcome)
    if string.find(outcome, 'READONLY', 1, true) then -- the driver must see this one
      return redis.error_reply('READONLY this Redis is a replica, and the ledger needs the primary')
    end
  end
  outcomes[i], place = outcome, after
end
return #keys == 1 and outcomes[1] or outcomes
