import { COMMON, HEADS, HISTORY, LEASES } from './lua.js';

/** Scripts are sent whole with each call, so comments and indentation are left out. */
function minify(...parts: string[]): string {
  return parts.join('').replace(/^\s*(--.*\s*)*/gm, '');
}

function script(...parts: string[]): string {
  return minify('local call = redis.call', COMMON, ...parts);
}

/** Takes the prefixes of the topics' channels and of the limits channels, then pairs of topic id and event. */
export const APPEND = script(
  HEADS,
  HISTORY,
  `
local topicChannels, limitsChannels = ARGV[8], ARGV[9]

-- A listener may be on its way to a topic that has none yet, so events are kept under the limits that nodes announce.
local announced
local function announcedLimits()
  if announced then return announced end
  announced = { size = 0, ttl = 0, cap = 0 }
  local pattern = limitsChannels:gsub('%p', '\\\\%0') .. '*'
  for _, name in ipairs(redis.pcall('PUBSUB', isCluster and 'CHANNELS' or 'SHARDCHANNELS', pattern)) do
    local size, ttl, cap = name:match('^(%d+)-(%d+)-(%d+)$', #limitsChannels + 1)
    if size and tonumber(cap) > announced.cap then
      announced = { size = tonumber(size), ttl = math.min(tonumber(ttl), 10000), cap = tonumber(cap) }
    end
  end
  return announced
end

-- After a slot has moved, listeners need a moment to follow. Its events are kept for them even with history off.
local AFTER_MOVE = { size = 10000, ttl = 10000, cap = 67108864 }

local kept, longestTtl, largestCap = 0, 0, 0
for i = 10, #ARGV, 2 do
  local id, event = ARGV[i], ARGV[i + 1]
  local head = openHead(id)
  local offset = string.format('%d', head.offset + 1)
  if head.by ~= nodeId then head.runAfter, head.runAfterAt = head.offset, head.at or 0 end
  local last = string.format('%s %d %s %d %d', offset, nowMicros, nodeId, head.runAfter, head.runAfterAt)
  call('HSET', head.name, 'offset', offset, 'last', last)
  -- Listeners leave their limits in the head, so history is kept for them whoever publishes.
  local wanted = ownSize + head.size > 0 and head or announcedLimits()
  if ownSize + wanted.size == 0 and nowMs - head.movedAt < AFTER_MOVE.ttl then wanted = AFTER_MOVE end
  local size, ttl = math.max(ownSize, wanted.size), math.max(ownTtl, wanted.ttl)
  extend(head.name, ttl > 0 and ttl or 1000)
  if size > 0 then
    local cap = math.max(ownCap, wanted.cap)
    keepEvent(id, offset, event, head.at or 0, size, ttl, cap)
    kept = kept + 1
    longestTtl = math.max(longestTtl, ttl)
    largestCap = math.max(largestCap, cap)
  end
  call(isCluster and 'SPUBLISH' or 'PUBLISH', topicChannels .. id, head.epoch .. ':' .. offset .. ':' .. event)
end
if kept == 0 then return end
extend(ages, longestTtl)
extend(bytes, longestTtl)
trim(largestCap, largestCap, 4 * kept)
return usage(largestCap)
`,
);

/** Takes a number of bytes and an expiry. Frees that much, up to half of all, if the oldest event expires no later. */
export const TRIM = script(
  HEADS,
  HISTORY,
  `
local wanted, expectedExpiry = tonumber(ARGV[8]), tonumber(ARGV[9])
local held, oldestExpiry = unpack(usage(0))
local freed = oldestExpiry <= expectedExpiry and math.min(wanted, held / 2) or 0
trim(held - freed, ownCap, 64)
return usage(0)
`,
);

/** Takes topic ids. Takes or extends this node's lease on each, and gives its epoch, offset and key. */
export const RENEW = script(
  HEADS,
  LEASES,
  `
local heads = {}
for i = 8, #ARGV do heads[i - 7] = formatHead(renewLease(ARGV[i])) end
return heads
`,
);

/**
 * Does as RENEW for pairs of topic id and a time in µs, but gives each head as it stood at that time, or nil if that
 * cannot be known any more. Redis's present time comes first in the reply.
 */
export const JOIN = script(
  HEADS,
  LEASES,
  `
-- Gives the time when an event was published, or 0 if nothing tells.
local function publishedAt(id, head, offset)
  if offset == head.offset and head.at then return head.at end
  local entry = call('XRANGE', prefix .. 'log:' .. id, offset, offset + 1, 'COUNT', 1)[1]
  if not entry then return 0 end
  local _, expires, _, _, _, at, _, priorAt = unpack(entry[2])
  if entry[1] ~= string.format('%d-0', offset) then return tonumber(priorAt) or 0 end
  -- The first release does not write the time. The expiry tells it, unless that node has another ttl.
  at = tonumber(at) or expires - ownTtl * 1000
  return at <= nowMicros + 1000 and at or 0
end

-- Finds the last event before a time, by doubling steps back from the head and then by halving.
local function offsetAt(id, head, since)
  local function isOld(offset) return offset == 0 or publishedAt(id, head, offset) < since end
  -- This node holds back what it publishes after the call, so a run of its own events is from before the call.
  if head.by == nodeId and head.runAfterAt < since and isOld(head.runAfter) then return head.offset end
  local old, new, step = head.offset, head.offset + 1, 1
  while not isOld(old) do
    new = old
    old = math.max(old - step, 0)
    step = step * 2
  end
  while new - old > 1 do
    local middle = math.floor((old + new) / 2)
    if isOld(middle) then old = middle else new = middle end
  end
  return old
end

local function wasDropped(id, since)
  return (tonumber(call('ZSCORE', prefix .. 'history:dropped', id)) or 0) >= since
end

local reply = { nowMicros }
for i = 8, #ARGV, 2 do
  local id, since = ARGV[i], tonumber(ARGV[i + 1])
  local head = renewLease(id)
  head.offset = offsetAt(id, head, since)
  local isUnknown = wasDropped(id, since) or (head.offset == 0 and wasDropped(':any', since))
  reply[#reply + 1] = not isUnknown and formatHead(head)
end
return reply
`,
);

/** Takes topic ids. Gives up this node's lease on each. A head that has no other lease lives for `ttl` more. */
export const RELEASE = script(
  HEADS,
  LEASES,
  `
for i = 8, #ARGV do
  local name = prefix .. 'head:' .. ARGV[i]
  if call('HDEL', name, leaseField) == 1 then
    local ttl = math.max(ownTtl, tonumber(call('HGET', name, 'ttl')) or 0)
    call('PEXPIRE', name, math.max(ttl, lastLeaseEnd(name) - nowMs))
  end
end
`,
);

/** Takes topic ids. Removes the head and the log of each, unless another node has a lease on it. */
export const EVICT = script(
  HEADS,
  HISTORY,
  LEASES,
  `
for i = 8, #ARGV do
  local id = ARGV[i]
  local name = prefix .. 'head:' .. id
  -- This node's own lease is still there if its release was lost in an outage.
  call('HDEL', name, leaseField)
  if lastLeaseEnd(name) == 0 then
    local offset, last = unpack(call('HMGET', name, 'offset', 'last'))
    call('UNLINK', name)
    dropLog(id)
    if offset and offset ~= '0' then recordDrop(id, last and last:match(' (%d+)') or nowMicros, ownCap) end
  end
end
`,
);

/** Takes a topic id, an epoch, two offsets and a number of bytes. Gives what `Partition.read` promises, or nil. */
export const READ = script(`
local id, epoch = ARGV[8], ARGV[9]
local after, last, room = tonumber(ARGV[10]), tonumber(ARGV[11]), tonumber(ARGV[12])
local version, writer, headEpoch, headOffset = unpack(
  call('HMGET', prefix .. 'head:' .. id, 'version', 'server', 'epoch', 'offset'))
if not isCurrent(version, writer) or headEpoch ~= epoch or tonumber(headOffset) < last then return false end

-- Entries are loaded one by one, since nothing tells their size beforehand. So few do not hold Redis up.
local events = {}
for offset = after + 1, math.min(last, after + 512) do
  local entry = call('XRANGE', prefix .. 'log:' .. id, offset, offset)[1]
  if not entry then break end
  local _, expires, _, event = unpack(entry[2])
  if tonumber(expires) <= nowMicros then break end
  room = room - 64 - #event
  if room < 0 and #events > 0 then break end
  events[#events + 1] = event
  if room <= 0 then break end
end
return (#events > 0 or after == last) and events
`);

/**
 * Takes the prefix of the topics' channels. Leases, keeps, reads and publishes one event under an id that no topic
 * has, and removes its traces. An error names the command that failed, which a service's own message may not.
 */
export const PROBE = minify(
  `
local function call(command, ...)
  local reply = redis.pcall(command, ...)
  if type(reply) == 'table' and reply.err then error(command .. ' in a script failed: ' .. reply.err, 0) end
  return reply
end`,
  COMMON,
  HEADS,
  HISTORY,
  LEASES,
  `
local id = '!probe'
local head = renewLease(id)
dropLog(id)
keepEvent(id, '1', 'probe', 0, 1, 1000, 1000)
extend(ages, 1000)
extend(bytes, 1000)
call('XRANGE', prefix .. 'log:' .. id, '(0-0', '+')
call(isCluster and 'SPUBLISH' or 'PUBLISH', ARGV[8] .. id, '')
dropLog(id)
call('UNLINK', head.name)
if call('ZCARD', ages) == 0 then call('DEL', bytes) end
`,
);

export const MAX_CONTROL_MESSAGES = 1000;

/** Takes the control stream's key, the channel and a message. The message is sent even if Redis is too full to keep it. */
export const SEND_CONTROL = `
local id = redis.pcall('XADD', KEYS[1], 'MAXLEN', ${MAX_CONTROL_MESSAGES}, '*', 'order', ARGV[2])
if type(id) == 'string' then redis.call('PEXPIRE', KEYS[1], 3600000) else id = '' end
redis.call('PUBLISH', ARGV[1], id .. ':' .. ARGV[2])
`;

/** Takes the control stream's key, an id and an age in ms. Gives the entries after the id or, with no id, up to that age. */
export const READ_CONTROL = `
local time = redis.call('TIME')
local since = string.format('%d', time[1] * 1000 + math.floor(time[2] / 1000) - ARGV[2])
return redis.call('XRANGE', KEYS[1], ARGV[1] == '' and since or '(' .. ARGV[1], '+')
`;
