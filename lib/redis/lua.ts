// These are the pieces of Lua that scripts share. docs/redis.md describes the keys, which are a released format.

/** Every script on topics takes the seven arguments that are read here, and its own from the eighth on. */
export const COMMON = `
local prefix, trustedRunIds, leaseField, seed = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local ownSize, ownTtl, ownCap = tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7])
local runId, isCluster = trustedRunIds:match('^%w*'), #KEYS > 0
local time = call('TIME')
local nowMicros = time[1] * 1000000 + time[2]
local nowMs = math.floor(nowMicros / 1000)

-- A head from an untrusted Redis process came by a snapshot or a replica, and may be behind.
local function isCurrent(version, writer)
  return version == '1' and (writer == runId or runId == '' or writer and trustedRunIds:find(writer, 1, true))
end
`;

export const HEADS = `
local nodeId = leaseField:sub(-12)

local function extend(key, ttl)
  if call('PTTL', key) < ttl then call('PEXPIRE', key, ttl) end
end

-- Gives a topic's head, and starts a new epoch if there is no head to trust.
local function openHead(id)
  local name = prefix .. 'head:' .. id
  local version, writer, epoch, key, offset, size, ttl, cap, lease, last, movedAt = unpack(
    call('HMGET', name, 'version', 'server', 'epoch', 'key', 'offset', 'size', 'ttl', 'cap', leaseField, 'last', 'moved'))
  if not isCurrent(version, writer) then
    epoch = redis.sha1hex(seed .. ':epoch:' .. id):sub(1, 16)
    key = redis.sha1hex(seed .. ':key:' .. id)
    -- This write comes first because Redis checks its memory limit only at a script's first write, and never for UNLINK.
    call('HSET', name, 'version', '1')
    call('UNLINK', name, prefix .. 'log:' .. id)
    call('HSET', name, 'version', '1', 'server', runId, 'epoch', epoch, 'key', key, 'offset', 0)
    return { name = name, epoch = epoch, key = key, offset = 0, size = 0, ttl = 0, cap = 0, movedAt = 0 }
  end
  if isCluster and writer ~= runId then
    movedAt = nowMs
    call('HSET', name, 'server', runId, 'moved', nowMs)
  end
  local head = {
    name = name, epoch = epoch, key = key, offset = tonumber(offset), lease = tonumber(lease),
    size = tonumber(size) or 0, ttl = tonumber(ttl) or 0, cap = tonumber(cap) or 0, movedAt = tonumber(movedAt) or 0,
  }
  -- The field "last" tells when and by which node the last event was published, and the offset and time just before
  -- that node's unbroken run of events. The first release does not write it, so it counts only at the current offset.
  local lastOffset, at, by, runAfter, runAfterAt = (last or ''):match('^(%d+) (%d+) (%x+) (%d+) (%d+)$')
  if tonumber(lastOffset) == head.offset then
    head.at, head.by, head.runAfter, head.runAfterAt = tonumber(at), by, tonumber(runAfter), tonumber(runAfterAt)
  end
  return head
end

local function formatHead(head)
  return head.epoch .. ':' .. string.format('%d', head.offset) .. ':' .. head.key
end
`;

/** A log entry is `{ id, { 'expires', µs, 'event', bytes, 'at', µs, 'prior', µs } }`, which explains the indexes. */
export const HISTORY = `
local ages, bytes = prefix .. 'history:ages', prefix .. 'history:bytes'
local TOTAL, ENTRY_BYTES, TOPIC_BYTES = ':total', 64, 4096
local entryMicros = nowMicros

-- Redis gives each stream 4 KB at once. One topic is not charged for that, so that an event that fits the cap is kept.
local function totalBytes()
  return (tonumber(call('HGET', bytes, TOTAL)) or 0) + (call('ZCARD', ages) - 1) * TOPIC_BYTES
end

local function addBytes(id, change)
  call('HINCRBY', bytes, id, change)
  call('HINCRBY', bytes, TOTAL, change)
end

local function dropLog(id)
  local held = tonumber(call('HGET', bytes, id))
  if held then
    call('HINCRBY', bytes, TOTAL, 0 - held)
    call('HDEL', bytes, id)
  end
  call('ZREM', ages, id)
  call('UNLINK', prefix .. 'log:' .. id)
end

-- Records for 10 s when a dropped head had its last event, so that a listener on its way learns that it missed one.
-- The number of records follows the cap, and the member ":any" stands for those that no longer fit.
local function recordDrop(id, lastEventAt, cap)
  local dropped = prefix .. 'history:dropped'
  call('ZADD', dropped, lastEventAt, id)
  if call('ZCARD', dropped) > 16 + cap / (isCluster and 131072 or 512) then
    call('ZADD', dropped, 'GT', call('ZPOPMIN', dropped, 2)[4], ':any')
  end
  call('PEXPIRE', dropped, 10000)
end

-- No cursor leads to a topic that never had a listener, so its head can go with its log.
local function dropHeadIfUnheard(id, cap)
  local name = prefix .. 'head:' .. id
  local fields, lastEventAt = call('HGETALL', name), nowMicros
  for i = 1, #fields, 2 do
    if fields[i] == 'size' or fields[i]:sub(1, 5) == 'node:' then return end
    if fields[i] == 'last' then lastEventAt = fields[i + 1]:match(' (%d+)') end
  end
  if call('UNLINK', name) == 1 then recordDrop(id, lastEventAt, cap) end
end

-- The cap is given only when the event goes for lack of room.
local function dropOldestEvent(id, cap)
  local log = prefix .. 'log:' .. id
  local oldest, following = unpack(call('XRANGE', log, '-', '+', 'COUNT', 2))
  if not following then
    if cap and oldest then dropHeadIfUnheard(id, cap) end
    return dropLog(id)
  end
  call('XDEL', log, oldest[1])
  addBytes(id, -(ENTRY_BYTES + #oldest[2][4]))
  call('ZADD', ages, following[2][2], id)
end

-- Drops the oldest events down to the target. It also drops a few expired ones, which keeps up and keeps scripts short.
local function trim(target, cap, maxExpired)
  while true do
    local id, expires = unpack(call('ZRANGE', ages, 0, 0, 'WITHSCORES'))
    if not id then return call('DEL', bytes) end
    local isOver = totalBytes() > target
    if not isOver then
      if maxExpired == 0 or tonumber(expires) > entryMicros then return end
      maxExpired = maxExpired - 1
    end
    dropOldestEvent(id, isOver and cap)
  end
end

-- On a cluster the nodes add up all partitions, so a script tells them what this partition weighs.
local function usage(cap)
  if not isCluster then return end
  local oldestExpiry = call('ZRANGE', ages, 0, 0, 'WITHSCORES')[2]
  return { oldestExpiry and totalBytes() or 0, tonumber(oldestExpiry) or 0, cap }
end

local function keepEvent(id, offset, event, priorAt, size, ttl, cap)
  -- Such an event can never fit, so other topics need not make room. No replay can pass the hole that it leaves.
  if ENTRY_BYTES + #event > cap then return dropLog(id) end

  local log = prefix .. 'log:' .. id
  local length = call('XLEN', log)
  -- A log that expired by itself is still counted in the totals.
  if length == 0 then dropLog(id) end
  -- Each event of a batch gets a later expiry than the one before, which keeps them in order of age.
  entryMicros = entryMicros + 1
  local expires = entryMicros + ttl * 1000
  call('XADD', log, offset, 'expires', expires, 'event', event, 'at', nowMicros, 'prior', priorAt)
  addBytes(id, ENTRY_BYTES + #event)
  if length == 0 then call('ZADD', ages, expires, id) end
  extend(log, ttl)

  for _ = size, length do dropOldestEvent(id) end
end
`;

export const LEASES = `
-- Gives the time when the last lease on a head ends, or 0. It removes the leases of nodes that have died.
local function lastLeaseEnd(name)
  local fields, last = call('HGETALL', name), 0
  for i = 1, #fields, 2 do
    if fields[i]:sub(1, 5) == 'node:' then
      local lease = tonumber(fields[i + 1])
      if lease <= nowMs then call('HDEL', name, fields[i]) else last = math.max(last, lease) end
    end
  end
  return last
end

-- Takes or extends this node's lease on a topic, and gives its head.
local function renewLease(id)
  local LEASE_MS, RENEW_BELOW_MS = 60000, 45000
  local head = openHead(id)
  if not head.lease or head.lease - ownTtl - nowMs < RENEW_BELOW_MS then
    call('HSET', head.name, leaseField, nowMs + LEASE_MS + ownTtl)
    if ownSize > 0 then call('HSET', head.name, 'size', ownSize, 'ttl', ownTtl, 'cap', ownCap) end
    if not head.lease then lastLeaseEnd(head.name) end
    extend(head.name, LEASE_MS + ownTtl)
  end
  return head
end
`;
