import type { Redis } from 'ioredis';
import { isRefusal } from './link.js';
import type { Names } from './names.js';
import type { Warn } from './warn.js';

/** Takes commands as JSON, and gives the names of those that the user may not run. */
const FORBIDDEN = `
local names = {}
for _, command in ipairs(redis.acl_check_cmd and cjson.decode(ARGV[1]) or {}) do
  if not redis.acl_check_cmd(unpack(command)) then names[#names + 1] = command[1] end
end
return names`;

/** Each command that the broker cannot do without, with arguments enough to be well formed. */
function neededCommands({ isSharded, keys, topics, control, orders }: Names): string[][] {
  const [head, log, ages] = ['head:t', 'log:t', 'history:ages'].map((name) => keys + name);
  const on = (target: string, ...commands: string[]): string[][] =>
    commands.map((command) => command.split(' ').toSpliced(1, 0, target));
  return [
    ['PING'],
    ['TIME'],
    ...on(head, 'HGET f', 'HMGET f', 'HGETALL', 'HSET f v', 'HDEL f', 'HINCRBY f 1'),
    ...on(head, 'PTTL', 'PEXPIRE 1', 'DEL', 'UNLINK'),
    ...on(log, 'XADD * f v', 'XRANGE - +', 'XLEN', 'XDEL 1'),
    ...on(ages, 'ZADD 1 m', 'ZRANGE 0 0', 'ZREM m', 'ZCARD', 'ZSCORE m', 'ZPOPMIN'),
    ...on(orders, 'XADD * f v', 'XRANGE - +'),
    ...on(control, 'PUBLISH m', 'SUBSCRIBE'),
    ...on(
      `${topics}t`,
      ...['PUBLISH m', 'SUBSCRIBE', 'UNSUBSCRIBE'].map((name) => (isSharded ? `S${name}` : name)),
    ),
    ...(isSharded
      ? [
          ['EVALSHA', 'digest', '0'],
          ['CLUSTER', 'SLOTS'],
          ['CLUSTER', 'INFO'],
        ]
      : []),
  ];
}

/**
 * Throws, saying why, unless a new connection leads to a Redis that the broker can work with.
 * Gives its answer to INFO, or nothing if it will not tell.
 */
export async function inspect(client: Redis, names: Names, warn: Warn): Promise<string> {
  const info = await client.info().catch((error: unknown) => {
    // In a cluster, failovers are routine, and nothing else would show one.
    if (!isRefusal(error) || names.isSharded) throw error;
    warn({}, 'Redis refused INFO, so a restart from an older snapshot may go unnoticed.');
    return '';
  });
  const notAlone = new Error(
    'this is a node of a Redis Cluster, so give redisBroker an ioredis Cluster, not a URL',
  );
  if (!names.isSharded && /^cluster_enabled:1/m.test(info)) throw notAlone;
  if (/^\w+_mode:sentinel/m.test(info)) {
    throw new Error('this is a Sentinel, so give redisBroker an ioredis client with the option "sentinels"');
  }
  if (/^slave_read_only:1/m.test(info)) throw new Error('this is a read-only replica');

  // Without INFO, a cluster gives itself away by refusing two keys of different slots.
  const keys = names.isSharded ? [] : [`${names.keys}head:a`, `${names.keys}head:b`];
  const forbidden = (await client
    .eval(FORBIDDEN, keys.length, ...keys, JSON.stringify(neededCommands(names)))
    .catch((error: Error) => {
      throw /^(CROSSSLOT|CLUSTERDOWN|MOVED)/.test(error.message) ? notAlone : error;
    })) as string[];
  if (forbidden.length > 0) {
    const commands = [...new Set(forbidden)].join(', ');
    throw new Error(`the Redis user may not run ${commands}, or not on the broker's keys and channels`);
  }
  return info;
}
