// Each of these checks throws, saying why, if a new connection leads to a Redis that the broker cannot work with.

import { randomUUID } from 'node:crypto';
import type { Redis } from 'ioredis';
import { isReplyError } from './errors.js';
import type { Names } from './names.js';
import { PROBE } from './scripts.js';
import type { ServerInfo } from './server-info.js';

const IS_CLUSTER_NODE =
  'this is a node of a Redis Cluster, so give redisBroker an ioredis Cluster, not a URL';
const IS_READ_ONLY = 'this is a read-only replica';

/** These refusals pass by themselves, and say nothing about what the server can do. */
const PASSING_REFUSAL = /\b(OOM|NOREPLICAS|MISCONF|MOVED|ASK|TRYAGAIN|CLUSTERDOWN)\b/;

/** Takes commands as JSON, and gives the names of those that the user may not run. */
const FIND_FORBIDDEN = `
local names = {}
for _, command in ipairs(redis.acl_check_cmd and cjson.decode(ARGV[1]) or {}) do
  if not redis.acl_check_cmd(unpack(command)) then names[#names + 1] = command[1] end
end
return names`;

export function checkInfo(info: ServerInfo, isCluster: boolean): void {
  if (!isCluster && info.field('cluster_enabled') === '1') throw new Error(IS_CLUSTER_NODE);
  if ((info.field('redis_mode') ?? info.field('server_mode')) === 'sentinel') {
    throw new Error('this is a Sentinel, so give redisBroker an ioredis client with the option "sentinels"');
  }
  if (info.field('slave_read_only') === '1') throw new Error(IS_READ_ONLY);

  const version = info.field('redis_version');
  if (version === undefined) return;
  // The scripts use ZADD GT and exclusive ranges of 6.2, and a cluster needs the sharded channels of 7.0.
  const needed = isCluster ? '7.0' : '6.2';
  if (version.localeCompare(needed, 'en', { numeric: true }) >= 0) return;
  throw new Error(
    `this is Redis ${version}, and the broker needs 6.2 or later, or 7.0 or later on a cluster`,
  );
}

/** Runs the steps of a real publish. `names` must be those of a partition on this server. */
export async function checkScripts(client: Redis, names: Names): Promise<void> {
  const { isCluster, keyPrefix, topicChannelPrefix } = names;
  const keys = isCluster ? [names.absentKey] : [];
  const common = [keyPrefix, '', `node:${randomUUID()}`, randomUUID(), 0, 0, 0];
  try {
    await client.eval(PROBE, keys.length, ...keys, ...common, topicChannelPrefix);
  } catch (error) {
    if (!isReplyError(error)) throw error;
    if (PASSING_REFUSAL.test(error.message)) return;
    const needs = 'Redis 6.2 or later, with streams, and with TIME and undeclared keys allowed in scripts';
    const reason = `this service cannot run the broker's scripts, which need ${needs}: ${error.message}`;
    throw new Error(error.message.includes('READONLY') ? IS_READ_ONLY : reason, { cause: error });
  }
}

export async function checkPermissions(client: Redis, names: Names): Promise<void> {
  // Without INFO, a cluster gives itself away by refusing two keys of different slots.
  const keys = names.isCluster ? [] : [`${names.keyPrefix}head:a`, `${names.keyPrefix}head:b`];
  const forbidden = (await client
    .eval(FIND_FORBIDDEN, keys.length, ...keys, JSON.stringify(neededCommands(names)))
    .catch((error: Error) => {
      throw /^(CROSSSLOT|CLUSTERDOWN|MOVED)/.test(error.message) ? new Error(IS_CLUSTER_NODE) : error;
    })) as string[];
  if (forbidden.length === 0) return;
  const commands = [...new Set(forbidden)].join(', ');
  throw new Error(`the Redis user may not run ${commands}, or not on the broker's keys and channels`);
}

/** Each command that the broker cannot do without, with enough arguments to be well formed. */
function neededCommands(names: Names): string[][] {
  const { isCluster, keyPrefix, topicChannelPrefix, controlChannel, controlStream } = names;
  const on = (keyOrChannel: string, ...commands: string[]): string[][] =>
    commands.map((command) => command.split(' ').toSpliced(1, 0, keyOrChannel));
  const pubSub = ['PUBLISH m', 'SUBSCRIBE', 'UNSUBSCRIBE'].map((name) => (isCluster ? `S${name}` : name));
  const clusterOnly = ['EVALSHA digest 0', 'CLUSTER SLOTS', 'CLUSTER INFO'].map((text) => text.split(' '));
  return [
    ['PING'],
    ['TIME'],
    ...on(`${keyPrefix}head:t`, 'HGET f', 'HMGET f', 'HGETALL', 'HSET f v', 'HDEL f', 'HINCRBY f 1'),
    ...on(`${keyPrefix}head:t`, 'PTTL', 'PEXPIRE 1', 'DEL', 'UNLINK'),
    ...on(`${keyPrefix}log:t`, 'XADD * f v', 'XRANGE - +', 'XLEN', 'XDEL 1'),
    ...on(`${keyPrefix}history:ages`, 'ZADD 1 m', 'ZRANGE 0 0', 'ZREM m', 'ZCARD', 'ZSCORE m', 'ZPOPMIN'),
    ...on(controlStream, 'XADD * f v', 'XRANGE - +'),
    ...on(controlChannel, 'PUBLISH m', 'SUBSCRIBE'),
    ...on(`${topicChannelPrefix}t`, ...pubSub),
    ...(isCluster ? clusterOnly : []),
  ];
}
