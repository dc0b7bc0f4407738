-- Spends a counter in each entry of KEYS. It continues entry.lua. ARGV[2] has a
-- record for each (see spend.go), and the reply an outcome: a verdict, ASK_ALONE,
-- minus the payer to be charged, or the text of an error.

local ASK_ALONE = 4
local RECORD_FORMAT = '>BdBBHc0Hc0'
local call, unpack, sub, byte, char, band = redis.call, struct.unpack, string.sub, string.byte, string.char, bit.band
local keys, records = KEYS, ARGV[2]

local function addChunk(tokenField, record, chunkField, at, mask)
  local token, id, name = decode(record), sub(tokenField, 2), sub(chunkField, #tokenField + 1)
  local chunk = string.rep('\0', at - 1) .. char(mask) .. string.rep('\0', BITMAP_BYTES - at) .. token.newest
  token.newest = name
  call('HSET', key, chunkField, chunk, tokenField, encode(token))
  local fields, index = 1, sub(name, STREAM_BYTES + 1)
  if index ~= INDEX_ZERO then
    local highestField = 'h' .. id .. sub(name, 1, STREAM_BYTES)
    if unpack('>I4', index) > unpack('>I4', call('HGET', key, highestField) or INDEX_ZERO) then
      fields = fields + call('HSET', key, highestField, index)
    end
  end
  return OK - grown('made', fields)
end

local function spend(tokenField, chunkField, at, mask)
  local found = call('HMGET', key, 'stamp', tokenField, chunkField)
  local record, chunk = found[2], found[3]
  if found[1] ~= stamp then
    -- A proxy before several servers picks one by the first key alone.
    return key == keys[1] and NOT_LIVE or ASK_ALONE
  elseif not record or unpack('>d', record) <= now then
    return NOT_LIVE
  elseif not chunk then
    return addChunk(tokenField, record, chunkField, at, mask)
  end
  local bits = byte(chunk, at)
  if band(bits, mask) ~= 0 then
    return SPENT
  end
  call('HSET', key, chunkField, sub(chunk, 1, at - 1) .. char(bits + mask) .. sub(chunk, at + 1))
  return OK
end

local outcomes, place = {}, 1
for i = 1, #keys do
  local wanted, at, mask, tokenField, chunkField
  wanted, now, at, mask, tokenField, chunkField, place = unpack(RECORD_FORMAT, records, place)
  key = keys[i]
  local ok, outcome = true, NOT_LIVE
  if wanted == 1 then
    ok, outcome = pcall(spend, tokenField, chunkField, at, mask)
  end
  if not ok then
    outcome = type(outcome) == 'table' and outcome.err or tostring(outcome)
    if string.find(outcome, 'READONLY', 1, true) then -- the driver must see this one
      return redis.error_reply('READONLY this Redis is a replica, and the ledger needs the primary')
    end
  end
  outcomes[i] = outcome
end
return outcomes
