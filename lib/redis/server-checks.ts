import type { Redis } from 'ioredis';
import type { Warn } from '../broker/remote/warnings.js';
import { isReplyError } from './errors.js';
import type { Names } from './names.js';

const IS_CLUSTER_NODE =
  'this is a node of a Redis Cluster, so give redisBroker an ioredis Cluster, not a URL';

/** Takes commands as JSON, and gives the names of those that the user may not run. */
const FIND_FORBIDDEN = `
local names = {}
for _, command in ipairs(redis.acl_check_cmd and cjson.decode(ARGV[1]) or {}) do
  if not redis.acl_check_cmd(unpack(command)) then names[#names + 1] = command[1] end
end
return names`;

/**
 * Throws, saying why, unless a new connection leads to a Redis that the broker can work with.
 * Gives the answer to INFO, which is empty if Redis refuses that command.
 */
export async function checkServer(client: Redis, names: Names, warn: Warn): Promise<string> {
  const info = await client.info().catch((error: unknown) => {
    // On a cluster failovers are routine, and nothing else would show one.
    if (!isReplyError(error) || names.isCluster) throw error;
    warn({}, 'Redis refused INFO, so a restart from an older snapshot may go unnoticed.');
    return '';
  });
  if (!names.isCluster && /^cluster_enabled:1/m.test(info)) throw new Error(IS_CLUSTER_NODE);
  if (/^\w+_mode:sentinel/m.test(info)) {
    throw new Error('this is a Sentinel, so give redisBroker an ioredis client with the option "sentinels"');
  }
  if (/^slave_read_only:1/m.test(info)) throw new Error('this is a read-only replica');
  await checkPermissions(client, names);
  return info;
}

async function checkPermissions(client: Redis, names: Names): Promise<void> {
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
