import { COMMON, HISTORY, LEASES, NUMBERING } from './lua.js';

/** Scripts are sent whole with each call, so comments and indentation stay behind. */
function script(...parts: string[]): string {
  return [COMMON, ...parts].join('').replace(/^\s*(--.*\s*)*/gm, '');
}

/** Takes the start of the names of topic channels and of notices, then pairs of topic id and event. */
export const PUBLISH = script(
  NUMBERING,
  HISTORY,
  `
-- A listener may be on its way to a topic that has none yet. Nodes with history give notice of their limits.
local noticed
local function noticedLimits()
  if noticed then return noticed end
  noticed = { size = 0, ttl = 0, cap = 0 }
  for _, name in ipairs(redis.pcall('PUBSUB', isSharded and 'CHANNELS' or 'SHARDCHANNELS', ARGV[9]:gsub('%p', '\\\\%0') .. '*')) do
    local size, ttl, cap = name:match('^(%d+)-(%d+)-(%d+)$', #ARGV[9] + 1)
    if size and tonumber(cap) > noticed.cap then
      noticed = { size = tonumber(size), ttl = math.min(tonumber(ttl), 10000), cap = tonumber(cap) }
    end
  end
  return noticed
end

-- After a slot has moved, listeners need a moment to follow it. Its events are kept for them even with history off.
local GRACE = { size = 10000, ttl = 10000, cap = 67108864 }

local kept, keptFor, keptUnder = 0, 0, 0
for i = 10, #ARGV, 2 do
  local id, event = ARGV[i], ARGV[i + 1]
  local head = open(id)
  local offset = string.format('%d', head.offset + 1)
  if head.by ~= me then head.runAfter, head.runAfterAt = head.offset, head.at or 0 end
  local last = string.format('%s %d %s %d %d', offset, now, me, head.runAfter, head.runAfterAt)
  call('HSET', head.name, 'offset', offset, 'last', last)
  -- Listeners leave their limits in the head, so history is kept for them whoever publishes.
  local wanted = ownSize + head.size > 0 and head or noticedLimits()
  if ownSize + wanted.size == 0 and millis - head.moved < GRACE.ttl then wanted = GRACE end
  local size, ttl = math.max(ownSize, wanted.size), math.max(ownTtl, wanted.ttl)
  extend(head.name, ttl > 0 and ttl or 1000)
  if size > 0 then
    local cap = math.max(ownCap, wanted.cap)
    append(id, offset, event, head.at or 0, size, ttl, cap)
    kept, keptFor, keptUnder = kept + 1, math.max(keptFor, ttl), math.max(keptUnder, cap)
  end
  call(isSharded and 'SPUBLISH' or 'PUBLISH', ARGV[8] .. id, head.epoch .. ':' .. offset .. ':' .. event)
end
if kept == 0 then return end
extend(ages, keptFor)
extend(bytes, keptFor)
trim(keptUnder, keptUnder, 4 * kept)
return usage(keptUnder)
`,
);

/** Takes a number of bytes and an expiry. Frees that much, up to half of all, if the oldest event expires no later. */
export const TRIM = script(
  NUMBERING,
  HISTORY,
  `
local held, oldest = unpack(usage(0))
local freed = oldest <= tonumber(ARGV[9]) and math.min(tonumber(ARGV[8]), held / 2) or 0
trim(held - freed, ownCap, 64)
return usage(0)
`,
);

/** Takes topic ids. Takes out or renews this node's lease on each, and gives its epoch, offset and key. */
export const TOUCH = script(
  NUMBERING,
  LEASES,
  `
local heads = {}
for i = 8, #ARGV do heads[i - 7] = describe(lease(ARGV[i])) end
return heads
`,
);

/**
 * As TOUCH, for pairs of topic id and a time in µs, but gives each head as it stood at that time, or nil if that
 * cannot be known any more. Redis's present time comes first in the reply.
 */
export const JOIN = script(
  NUMBERING,
  LEASES,
  `
-- When an event was published, or 0 if nothing tells.
local function timeOf(id, head, offset)
  if offset == head.offset and head.at then return head.at end
  local entry = call('XRANGE', prefix .. 'log:' .. id, offset, offset + 1, 'COUNT', 1)[1]
  if not entry then return 0 end
  if entry[1] ~= string.format('%d-0', offset) then return tonumber(entry[2][8]) or 0 end
  -- Not every release writes the time. The expiry tells it, unless that node has another ttl.
  local at = tonumber(entry[2][6]) or entry[2][2] - ownTtl * 1000
  return at <= now + 1000 and at or 0
end

local function offsetAt(id, head, since)
  local function isOld(offset) return offset == 0 or timeOf(id, head, offset) < since end
  -- This node holds back what it publishes after the call, so a run of its own events is from before.
  if head.by == me and head.runAfterAt < since and isOld(head.runAfter) then return head.offset end
  local old, new, step = head.offset, head.offset + 1, 1
  while not isOld(old) do old, new, step = math.max(old - step, 0), old, step * 2 end
  while new - old > 1 do
    local middle = math.floor((old + new) / 2)
    if isOld(middle) then old = middle else new = middle end
  end
  return old
end

local function wasDropped(id, since)
  return (tonumber(call('ZSCORE', prefix .. 'history:dropped', id)) or 0) >= since
end

local reply = { now }
for i = 8, #ARGV, 2 do
  local id, since = ARGV[i], tonumber(ARGV[i + 1])
  local head = lease(id)
  head.offset = offsetAt(id, head, since)
  local isUnsure = wasDropped(id, since) or (head.offset == 0 and wasDropped(':any', since))
  reply[#reply + 1] = not isUnsure and describe(head)
end
return reply
`,
);

/** Takes topic ids. Gives up this node's lease on each; a head that has no other lives for `ttl` more. */
export const RELEASE = script(
  NUMBERING,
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

/**
 * Takes a topic id, an epoch, two offsets and a number of bytes. Gives an unbroken start of the events in
 * (after, until] that fits the bytes or is one event long; nil if the first is gone.
 */
export const READ = script(`
local id, epoch, after, last, room = ARGV[8], ARGV[9], tonumber(ARGV[10]), tonumber(ARGV[11]), tonumber(ARGV[12])
local f = call('HMGET', prefix .. 'head:' .. id, 'version', 'server', 'epoch', 'offset')
if not isCurrent(f[1], f[2]) or f[3] ~= epoch or tonumber(f[4]) < last then return false end

-- One at a time, since nothing tells an entry's size before it is loaded. Few enough not to hold Redis up.
local events = {}
for offset = after + 1, math.min(last, after + 512) do
  local entry = call('XRANGE', prefix .. 'log:' .. id, offset, offset)[1]
  if not entry or tonumber(entry[2][2]) <= now then break end
  room = room - 64 - #entry[2][4]
  if room < 0 and #events > 0 then break end
  events[#events + 1] = entry[2][4]
  if room <= 0 then break end
end
return (#events > 0 or after == last) and events
`);

/** How many orders of `disconnectUser` Redis keeps. */
export const MAX_ORDERS = 1000;

/** Takes the key of the orders, their channel and one order. It is sent even if Redis is too full to keep it. */
export const SEND_ORDER = `
local id = redis.pcall('XADD', KEYS[1], 'MAXLEN', ${MAX_ORDERS}, '*', 'order', ARGV[2])
if type(id) == 'string' then redis.call('PEXPIRE', KEYS[1], 3600000) else id = '' end
redis.call('PUBLISH', ARGV[1], id .. ':' .. ARGV[2])
`;

/** Takes the key of the orders, an id and an age in ms. Gives the entries after the id or, with none, up to that age. */
export const READ_ORDERS = `
local time = redis.call('TIME')
local since = string.format('%d', time[1] * 1000 + math.floor(time[2] / 1000) - ARGV[2])
return redis.call('XRANGE', KEYS[1], ARGV[1] == '' and since or '(' .. ARGV[1], '+')
`;
