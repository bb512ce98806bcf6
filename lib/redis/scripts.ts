// The Lua that runs in Redis. docs/redis.md describes the keys, which are a released format.
// Every script on topics takes the same seven arguments, and its own from the eighth on.

const COMMON = `
local call = redis.call
local prefix, server, node, seed = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local ownSize, ownTtl, ownCap = tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7])
local time = call('TIME')
local micros = time[1] * 1000000 + time[2]
local millis = math.floor(micros / 1000)

-- A head that another Redis process wrote came from a snapshot or a replica, and may be behind.
local function isCurrent(version, writer)
  return version == '1' and (writer == server or writer == '' or server == '')
end
`;

const NUMBERING = `
local function extend(key, ttl)
  if call('PTTL', key) < ttl then call('PEXPIRE', key, ttl) end
end

-- Gives a topic's head, starting a new epoch if there is none to trust.
local function open(id)
  local name = prefix .. 'head:' .. id
  local f = call('HMGET', name, 'version', 'server', 'epoch', 'key', 'offset', 'size', 'ttl', 'cap', node)
  if not isCurrent(f[1], f[2]) then
    f = { '1', server, redis.sha1hex(seed .. ':epoch:' .. id):sub(1, 16), redis.sha1hex(seed .. ':key:' .. id), 0 }
    -- Redis checks its memory limit only at a script's first write, and never for an UNLINK.
    call('HSET', name, 'version', '1')
    call('UNLINK', name, prefix .. 'log:' .. id)
    call('HSET', name, 'version', f[1], 'server', f[2], 'epoch', f[3], 'key', f[4], 'offset', f[5])
  end
  return {
    name = name, epoch = f[3], key = f[4], offset = tonumber(f[5]),
    size = tonumber(f[6]) or 0, ttl = tonumber(f[7]) or 0, cap = tonumber(f[8]) or 0, lease = tonumber(f[9]),
  }
end
`;

const HISTORY = `
local ages, bytes = prefix .. 'history:ages', prefix .. 'history:bytes'
local TOTAL, ENTRY_BYTES = ':total', 64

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

local function dropOldest(id)
  local log = prefix .. 'log:' .. id
  local entries = call('XRANGE', log, '-', '+', 'COUNT', 2)
  if #entries < 2 then return forget(id) end
  call('XDEL', log, entries[1][1])
  count(id, -(ENTRY_BYTES + #entries[1][2][4]))
  call('ZADD', ages, entries[2][2][2], id)
end

local function append(id, offset, event, size, ttl, cap)
  -- It can never fit, so other topics need not make room. No replay can pass the hole it leaves.
  if ENTRY_BYTES + #event > cap then return forget(id) end

  local log = prefix .. 'log:' .. id
  local length = call('XLEN', log)
  -- A log that expired by itself is still on the books.
  if length == 0 then forget(id) end
  -- Keeps the events of one batch in order of age.
  micros = micros + 1
  local expires = micros + ttl * 1000
  call('XADD', log, offset, 'expires', expires, 'event', event)
  count(id, ENTRY_BYTES + #event)
  if length == 0 then call('ZADD', ages, expires, id) end
  extend(log, ttl)
  extend(ages, ttl)
  extend(bytes, ttl)

  for _ = size, length do dropOldest(id) end
  -- Clearing a few expired events for each new one keeps up, and keeps the script short.
  local spare = 4
  while true do
    local oldest = call('ZRANGE', ages, 0, 0, 'WITHSCORES')
    if not oldest[1] then return call('DEL', bytes) end
    if (tonumber(call('HGET', bytes, TOTAL)) or 0) <= cap then
      if spare == 0 or tonumber(oldest[2]) > micros then return end
      spare = spare - 1
    end
    dropOldest(oldest[1])
  end
end
`;

const LEASES = `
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
`;

/** Scripts are sent whole with each call, so comments and indentation stay behind. */
function script(...parts: string[]): string {
  return [COMMON, ...parts].join('').replace(/^\s*(--.*\s*)*/gm, '');
}

/** Takes the start of the channel names, then pairs of topic id and event. Numbers, keeps and sends each. */
export const PUBLISH = script(
  NUMBERING,
  HISTORY,
  `
for i = 9, #ARGV, 2 do
  local id, event = ARGV[i], ARGV[i + 1]
  local head = open(id)
  local offset = string.format('%d', call('HINCRBY', head.name, 'offset', 1))
  -- Listeners leave their limits in the head, so history is kept for them whoever publishes.
  local size, ttl = math.max(ownSize, head.size), math.max(ownTtl, head.ttl)
  extend(head.name, ttl > 0 and ttl or 1000)
  if size > 0 then append(id, offset, event, size, ttl, math.max(ownCap, head.cap)) end
  call('PUBLISH', ARGV[8] .. id, head.epoch .. ':' .. offset .. ':' .. event)
end
`,
);

/** Takes topic ids. Takes out or renews this node's lease on each, and gives its epoch, offset and key. */
export const TOUCH = script(
  NUMBERING,
  LEASES,
  `
local LEASE, RENEW_BELOW = 60000, 45000
local heads = {}
for i = 8, #ARGV do
  local head = open(ARGV[i])
  if not head.lease or head.lease - ownTtl - millis < RENEW_BELOW then
    call('HSET', head.name, node, millis + LEASE + ownTtl)
    if ownSize > 0 then call('HSET', head.name, 'size', ownSize, 'ttl', ownTtl, 'cap', ownCap) end
    if not head.lease then lastLease(head.name) end
    extend(head.name, LEASE + ownTtl)
  end
  heads[i - 7] = head.epoch .. ':' .. string.format('%d', head.offset) .. ':' .. head.key
end
return heads
`,
);

/** Takes topic ids. Gives up this node's lease on each; a head that has no other lives for `ttl` more. */
export const RELEASE = script(
  LEASES,
  `
for i = 8, #ARGV do
  local name = prefix .. 'head:' .. ARGV[i]
  if call('HDEL', name, node) == 1 then
    local ttl = math.max(ownTtl, tonumber(call('HGET', name, 'ttl')) or 0)
    call('PEXPIRE', name, math.max(ttl, lastLease(name) - millis))
  end
end
`,
);

/** Takes a topic id, an epoch and two offsets. Gives the events in (after, until], or nil unless all are there. */
export const READ = script(`
local id, epoch, after, last = ARGV[8], ARGV[9], tonumber(ARGV[10]), tonumber(ARGV[11])
local f = call('HMGET', prefix .. 'head:' .. id, 'version', 'server', 'epoch', 'offset')
if not isCurrent(f[1], f[2]) or f[3] ~= epoch or tonumber(f[4]) < last then return false end

local events = {}
for i, entry in ipairs(call('XRANGE', prefix .. 'log:' .. id, after + 1, last)) do
  if tonumber(entry[2][2]) <= micros then return false end
  events[i] = entry[2][4]
end
return #events == last - after and events
`);

/** Takes the key of the orders, their channel and one order. It is sent even if Redis is too full to keep it. */
export const SEND_ORDER = `
local id = redis.pcall('XADD', KEYS[1], 'MAXLEN', 1000, '*', 'order', ARGV[2])
if type(id) == 'string' then redis.call('PEXPIRE', KEYS[1], 3600000) else id = '' end
redis.call('PUBLISH', ARGV[1], id .. ':' .. ARGV[2])
`;

/** Takes the key of the orders, an id and an age in ms. Gives the entries after the id or, with none, up to that age. */
export const READ_ORDERS = `
local time = redis.call('TIME')
local since = string.format('%d', time[1] * 1000 + math.floor(time[2] / 1000) - ARGV[2])
return redis.call('XRANGE', KEYS[1], ARGV[1] == '' and since or '(' .. ARGV[1], '+')
`;
