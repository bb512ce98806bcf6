import { readFileSync } from 'node:fs';
import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, range, until } from '../support/broker.js';
import { startCluster } from '../support/redis-cluster.js';
import { startSentinels } from '../support/redis-sentinel.js';
import { redisTest as test, startRedis } from '../support/redis.js';
import { rig } from './rig.js';

const page = readFileSync(new URL('../../docs/redis.md', import.meta.url), 'utf8');
const [RULES, CLUSTER_RULES, SENTINEL_RULES] = [...page.matchAll(/^ACL SETUSER molinillo ([^`]+)/gm)].map(
  ([, rules]) => rules.trim().split(/\s+/),
);
const USER = { username: 'molinillo', password: 'pw' };

async function restricted(t, ...more) {
  const parts = await rig(t, {});
  await parts.redis.call('ACL', 'SETUSER', 'molinillo', ...RULES, '>pw', ...more);
  const open = (history) =>
    openBroker(t, redisBroker(`redis://molinillo:pw@127.0.0.1:${parts.redis.port}`), history);
  return { ...parts, open };
}

async function useEverything(t, open, servers) {
  const [node, publisher] = [open({ size: 2, maxBytes: 20_000 }), open(undefined)];
  const listener = await node.listen('a');
  await publisher.publish('a', 1, 2, 3);
  t.deepEqual(await listener.heard(3), [1, 2, 3]);
  t.deepEqual(await node.broker.read('a', listener.head.epoch, 1, 3), [2, 3]);
  await Promise.all(range(1, 200).map((n) => node.publish(`topic${n}`, n)));
  await publisher.publish('unheard', 1);
  await publisher.broker.disconnectUser('ana');
  await until(() => node.disconnected.length > 0);
  node.broker.unsubscribe('a');
  await node.listen('b');
  t.deepEqual([node.logs, publisher.logs], [[], []]);
  for (const server of servers) t.notRegex(String(await server.call('ACL', 'LOG')), /molinillo/);
}

const grant = (servers, ...rules) =>
  Promise.all(servers.map((server) => server.call('ACL', 'SETUSER', 'molinillo', ...rules, '>pw')));

test('the permissions in the docs are enough on one Redis', async (t) => {
  const { redis, open } = await restricted(t);
  await useEverything(t, open, [redis]);
});

test('the permissions in the docs are enough on a cluster, and one that is missing is named', async (t) => {
  const cluster = await startCluster();
  t.teardown(() => cluster.stop());
  await grant(cluster.servers, ...RULES, ...CLUSTER_RULES);
  const open = (history) => openBroker(t, redisBroker(cluster.client({ redisOptions: USER })), history);
  await useEverything(t, open, cluster.servers);

  await grant([cluster.servers[1]], '-spublish');
  const node = open({});
  await until(() =>
    node.logs.some((line) => line.includes('SPUBLISH') && line.includes(`${cluster.servers[1].port}`)),
  );
  t.false(node.broker.healthy);
});

test('the permissions in the docs are enough with Sentinels', async (t) => {
  const set = await startSentinels();
  t.teardown(() => set.stop());
  await Promise.all([grant(set.servers, ...RULES), grant(set.sentinels, ...SENTINEL_RULES)]);
  const options = { ...USER, sentinelUsername: 'molinillo', sentinelPassword: 'pw' };
  await useEverything(t, (history) => openBroker(t, redisBroker(set.client(options)), history), [
    ...set.servers,
    ...set.sentinels,
  ]);
});

for (const [rule, named] of [
  ['-xadd', /XADD/],
  ['-zrem', /ZREM/],
  ['-eval', /eval/],
  ['-subscribe', /subscribe/i],
  ['-unsubscribe', /UNSUBSCRIBE/],
  ['resetkeys', /key/],
  ['resetchannels', /channel/],
] as const) {
  test(`a user with ${rule} is unhealthy until that is mended, and the log says why`, async (t) => {
    const { redis, open } = await restricted(t, rule);
    const node = open({});
    await until(() => named.test(node.logs.join()));
    t.false(node.broker.healthy);
    await redis.call('ACL', 'SETUSER', 'molinillo', ...RULES);
    await until(() => node.broker.healthy);
  });
}

test('a permission that is taken away later is noticed at its first use', async (t) => {
  const { redis, open } = await restricted(t);
  const node = open({});
  await node.publish('a', 1);
  await redis.call('ACL', 'SETUSER', 'molinillo', '-xadd');
  await t.throwsAsync(node.publish('a', 2));
  await until(() => /XADD/.test(node.logs.join()));
  t.false(node.broker.healthy);
});

for (const kind of ['Cluster', 'replica']) {
  test(`the URL of a ${kind} node is unhealthy, and the log says what it is`, async (t) => {
    const redis = await startRedis({ cluster: kind === 'Cluster' });
    t.teardown(() => redis.stop());
    if (kind === 'replica') await redis.call('REPLICAOF', '127.0.0.1', (await rig(t)).redis.port);
    const node = openBroker(t, redisBroker(redis.url));
    await until(() => node.logs.join().includes(kind));
    t.false(node.broker.healthy);
  });
}
