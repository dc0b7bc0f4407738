-- Returns this primary's replication id, or else nil and an error to reply with.
local function replicationID()
  local info = redis.pcall('INFO', 'replication')
  local _, label
  if type(info) == 'string' then
    _, label = string.find(info, '\nmaster_replid:', 1, true)
  end
  local id = label and string.match(info, '^%x+', label + 1)
  if not id then
    return nil, redis.error_reply('ERR scripts cannot read master_replid from INFO replication, which tells ' ..
      'restored data from current: permit INFO, or accept the risk with redisledger.Config.AllowReplayAfterRestore')
  end
  -- A replica has its primary's id but not always its latest bits. The prefix
  -- makes the driver look for the primary again.
  if not string.find(info, '\nrole:master', 1, true) then
    return nil, redis.error_reply('READONLY this Redis is a replica, and the ledger needs the primary')
  end
  return id
end
