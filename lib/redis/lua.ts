// The pieces of Lua that scripts share. docs/redis.md describes the keys, which are a released format.
// Every script on topics takes the same seven arguments, and its own from the eighth on.

export const COMMON = `
local call = redis.call
local prefix, writers, node, seed = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local server, isSharded = writers:match('^%w*'), #KEYS > 0
local ownSize, ownTtl, ownCap = tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7])
local time = call('TIME')
local now = time[1] * 1000000 + time[2]
local millis = math.floor(now / 1000)

-- A head that another Redis process wrote came from a snapshot or a replica and may be behind, or with a slot.
local function isCurrent(version, writer)
  return version == '1' and (writer == server or server == '' or writer and writers:find(writer, 1, true))
end
`;

export const NUMBERING = `
local function extend(key, ttl)
  if call('PTTL', key) < ttl then call('PEXPIRE', key, ttl) end
end

-- Gives a topic's head, starting a new epoch if there is none to trust.
local function open(id)
  local name = prefix .. 'head:' .. id
  local f = call('HMGET', name, 'version', 'server', 'epoch', 'key', 'offset', 'size', 'ttl', 'cap', node, 'last', 'moved')
  if not isCurrent(f[1], f[2]) then
    f = { '1', server, redis.sha1hex(seed .. ':epoch:' .. id):sub(1, 16), redis.sha1hex(seed .. ':key:' .. id), 0 }
    -- Redis checks its memory limit only at a script's first write, and never for an UNLINK.
    call('HSET', name, 'version', '1')
    call('UNLINK', name, prefix .. 'log:' .. id)
    call('HSET', name, 'version', f[1], 'server', f[2], 'epoch', f[3], 'key', f[4], 'offset', f[5])
  elseif isSharded and f[2] ~= server then
    f[11] = millis
    call('HSET', name, 'server', server, 'moved', millis)
  end
  local head = {
    name = name, epoch = f[3], key = f[4], offset = tonumber(f[5]),
    size = tonumber(f[6]) or 0, ttl = tonumber(f[7]) or 0, cap = tonumber(f[8]) or 0, lease = tonumber(f[9]),
    moved = tonumber(f[11]) or 0,
  }
  -- The time of the last event and, of the run of events by the same node, the offset and time just before it.
  -- Not every release writes this, so it counts only if it names the current offset.
  local offset, at, by, runAfter, runAfterAt = (f[10] or ''):match('^(%d+) (%d+) (%x+) (%d+) (%d+)$')
  if tonumber(offset) == head.offset then
    head.at, head.by, head.runAfter, head.runAfterAt = tonumber(at), by, tonumber(runAfter), tonumber(runAfterAt)
  end
  return head
end

local me = node:sub(-12)

local function describe(head)
  return head.epoch .. ':' .. string.format('%d', head.offset) .. ':' .. head.key
end
`;

export const HISTORY = `
local ages, bytes = prefix .. 'history:ages', prefix .. 'history:bytes'
local TOTAL, ENTRY_BYTES, TOPIC_BYTES = ':total', 64, 4096
local micros = now

-- Redis gives a stream 4 KB at once. One topic is free, so that an event that fits the cap is kept.
local function weight()
  return (tonumber(call('HGET', bytes, TOTAL)) or 0) + (call('ZCARD', ages) - 1) * TOPIC_BYTES
end

local function count(id, change)
  call('HINCRBY', bytes, id, change)
  call('HINCRBY', bytes, TOTAL, change)
end

local function forget(id)
  local held = tonumber(call('HGET', bytes, id))
  if held then
    call('HINCRBY', bytes, TOTAL, 0 - held)
    call('HDEL', bytes, id)
  end
  call('ZREM', ages, id)
  call('UNLINK', prefix .. 'log:' .. id)
end

-- No cursor leads to a topic that never had a listener, so its head can go with its log.
-- A note stays for a while, for a listener that is on its way. Past a number of notes, one stands for the oldest.
local function dropUnheard(id, cap)
  local name, dropped = prefix .. 'head:' .. id, prefix .. 'history:dropped'
  local fields, at = call('HGETALL', name), now
  for i = 1, #fields, 2 do
    if fields[i] == 'size' or fields[i]:sub(1, 5) == 'node:' then return end
    if fields[i] == 'last' then at = fields[i + 1]:match(' (%d+)') end
  end
  if call('UNLINK', name) == 0 then return end
  call('ZADD', dropped, at, id)
  if call('ZCARD', dropped) > 16 + cap / (isSharded and 131072 or 512) then call('ZADD', dropped, 'GT', call('ZPOPMIN', dropped, 2)[4], ':any') end
  call('PEXPIRE', dropped, 10000)
end

local function dropOldest(id, cap)
  local log = prefix .. 'log:' .. id
  local entries = call('XRANGE', log, '-', '+', 'COUNT', 2)
  if #entries < 2 then
    if cap and #entries == 1 then dropUnheard(id, cap) end
    return forget(id)
  end
  call('XDEL', log, entries[1][1])
  count(id, -(ENTRY_BYTES + #entries[1][2][4]))
  call('ZADD', ages, entries[2][2][2], id)
end

-- Clearing a few expired events on each call keeps up, and keeps the script short.
local function trim(level, cap, spare)
  while true do
    local oldest = call('ZRANGE', ages, 0, 0, 'WITHSCORES')
    if not oldest[1] then return call('DEL', bytes) end
    local isOver = weight() > level
    if not isOver then
      if spare == 0 or tonumber(oldest[2]) > micros then return end
      spare = spare - 1
    end
    dropOldest(oldest[1], isOver and cap)
  end
end

-- On a cluster the nodes add up all partitions, so a script tells them what this one weighs.
local function usage(cap)
  if not isSharded then return end
  local oldest = call('ZRANGE', ages, 0, 0, 'WITHSCORES')[2]
  return { oldest and weight() or 0, tonumber(oldest) or 0, cap }
end

local function append(id, offset, event, priorAt, size, ttl, cap)
  -- It can never fit, so other topics need not make room. No replay can pass the hole it leaves.
  if ENTRY_BYTES + #event > cap then return forget(id) end

  local log = prefix .. 'log:' .. id
  local length = call('XLEN', log)
  -- A log that expired by itself is still on the books.
  if length == 0 then forget(id) end
  -- Keeps the events of one batch in order of age.
  micros = micros + 1
  local expires = micros + ttl * 1000
  call('XADD', log, offset, 'expires', expires, 'event', event, 'at', now, 'prior', priorAt)
  count(id, ENTRY_BYTES + #event)
  if length == 0 then call('ZADD', ages, expires, id) end
  extend(log, ttl)

  for _ = size, length do dropOldest(id) end
end
`;

export const LEASES = `
-- When the last lease on a head runs out. Those of nodes that died are removed on the way.
local function lastLease(name)
  local fields, last = call('HGETALL', name), 0
  for i = 1, #fields, 2 do
    if fields[i]:sub(1, 5) == 'node:' then
      local lease = tonumber(fields[i + 1])
      if lease <= millis then call('HDEL', name, fields[i]) else last = math.max(last, lease) end
    end
  end
  return last
end

-- Takes out or renews this node's lease on a topic, and gives its head.
local function lease(id)
  local LEASE, RENEW_BELOW = 60000, 45000
  local head = open(id)
  if not head.lease or head.lease - ownTtl - millis < RENEW_BELOW then
    call('HSET', head.name, node, millis + LEASE + ownTtl)
    if ownSize > 0 then call('HSET', head.name, 'size', ownSize, 'ttl', ownTtl, 'cap', ownCap) end
    if not head.lease then lastLease(head.name) end
    extend(head.name, LEASE + ownTtl)
  end
  return head
end
`;
