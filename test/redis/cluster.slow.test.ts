import { execFile } from 'node:child_process';
import { inspect, promisify } from 'node:util';
import test from 'ava';
import { Cluster } from 'ioredis';
import { partitionOf, partitionTags, slotOf } from '../../lib/redis/cluster/slots.js';
import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, range, until } from '../support/broker.js';
import { proxyAll } from '../support/redis-kinds.js';
import { redisTest, startRedis } from '../support/redis.js';
import { clusterRig } from './cluster-rig.js';

const MiB = 1024 * 1024;

// The cluster's format 1. These names and bytes must always open: add to them, and never change them.
test('topics are still placed as in format 1', (t) => {
  const tags = partitionTags();
  t.is(slotOf('123456789'), 0x31c3);
  t.deepEqual(
    ['room%003a1', 'a', ''].map((id) => tags[partitionOf(id)]),
    ['172', '423', '460'],
  );
  t.deepEqual(tags.map(partitionOf), range(0, 255));
});

redisTest("a history in the cluster's format 1 opens, and can be added to", async (t) => {
  const { cluster, open } = await clusterRig(t);
  const redis = await cluster.ownerOf(14470);
  const server = /run_id:(\w+)/.exec(String(await redis.call('INFO', 'server')))![1];
  const head = { epoch: '00112233aabbccdd', key: 'f'.repeat(40), offset: 7 };
  const last = '7 1700000000000000 0123456789ab 6 1699999999000000';
  const fields = { version: 1, server, ...head, size: 1000, ttl: 120_000, cap: 1_000_000, last, moved: 1 };
  const event = Buffer.from('01d4724091a16e07', 'hex');
  const entry = { expires: '9000000000000000', event, at: '1700000000000000', prior: '1699999999000000' };
  await redis.call('HSET', 'molinillo:{172}:head:room%003a1', ...Object.entries(fields).flat());
  await redis.call('XADD', 'molinillo:{172}:log:room%003a1', '7-0', ...Object.entries(entry).flat());
  await redis.call('ZADD', 'molinillo:{172}:history:ages', entry.expires, 'room%003a1');
  await redis.call('HSET', 'molinillo:{172}:history:bytes', 'room%003a1', 72, ':total', 72);

  const node = await open({});
  const listener = await node.listen('room:1');
  t.deepEqual(listener.head, head);
  await node.publish('room:1', 'next');
  t.deepEqual(await node.broker.read('room:1', head.epoch, 6, 8), [{ n: 7 }, 'next']);
  t.is(await redis.call('HGET', 'molinillo:{172}:history:bytes', ':total'), '142');
  const message = Buffer.concat([Buffer.from('00112233aabbccdd:9:'), event]);
  await redis.call('SPUBLISH', 'molinillo:{172}:topic:room%003a1', message);
  t.deepEqual(await listener.heard(2), ['next', { n: 7 }]);

  const order = Buffer.from('01d4724093a466726f6da475736572a673657269616ca16ea3616e6101', 'hex');
  await redis.call('XADD', 'molinillo:{172}:control:orders', '*', 'order', order);
  await redis.call('CLIENT', 'KILL', 'TYPE', 'pubsub');
  await until(() => node.disconnected.length > 0);
  t.deepEqual(node.disconnected, ['ana']);
});

redisTest('300 topics spread over all the primaries', async (t) => {
  const { cluster, open } = await clusterRig(t);
  const [publisher, node] = [await open({}), await open({})];
  const topics = range(1, 300).map((n) => `room:${n}`);
  const listeners = await Promise.all(topics.map(node.listen));
  await Promise.all(topics.map((topic) => publisher.publish(topic, topic)));
  for (const [i, listener] of listeners.entries()) t.deepEqual(await listener.heard(1), [topics[i]]);
  for (const server of cluster.servers) {
    const channels = (await server.call('PUBSUB', 'SHARDCHANNELS')) as string[];
    const logs = (await server.call('KEYS', '*:log:*')) as string[];
    t.true(channels.length > 70, `${channels.length}`);
    t.deepEqual(logs.toSorted(), channels.map((name) => name.replace(':topic:', ':log:')).toSorted());
  }
  t.deepEqual([publisher.logs, node.logs], [[], []]);
});

redisTest(
  'the history of all primaries together stays near maxBytes, and one topic may use most of it',
  async (t) => {
    const { cluster, open } = await clusterRig(t);
    const nodes = [await open({ maxBytes: 4 * MiB }), await open({ maxBytes: 4 * MiB })];
    async function used() {
      const infos = await Promise.all(cluster.servers.map((server) => server.call('INFO', 'memory')));
      return infos.reduce<number>((sum, info) => sum + Number(/used_memory:(\d+)/.exec(String(info))![1]), 0);
    }
    const before = await used();
    for (let from = 0; from < 8000; from += 500) {
      await Promise.all(range(from, from + 499).map((n) => nodes[n % 2].publish(`user:${n}`, n)));
      t.true((await used()) - before < 16 * MiB);
    }

    const { epoch } = (await nodes[0].listen('busy')).head;
    for (const n of range(1, 100)) await nodes[0].publish('busy', `${n}`.padEnd(100_000));
    await until(async () => (await used()) - before < 10 * MiB);
    t.is((await nodes[1].broker.read('busy', epoch, 80, 100))?.length, 20);
  },
);

redisTest('a Cluster lends its settings, and is left as it was', async (t) => {
  const { cluster, open } = await clusterRig(t);
  for (const server of cluster.servers)
    await server.call('ACL', 'SETUSER', 'app', 'on', '>pw', '~app:*', '&app:*', '+@all');
  const client = cluster.client({
    keyPrefix: 'app:',
    redisOptions: { username: 'app', password: 'pw', stringNumbers: true },
  });
  const node = await open({}, client);
  const listener = await node.listen('a');
  await node.publish('a', 1);
  await Promise.all(cluster.servers.map((server) => server.call('SCRIPT', 'FLUSH')));
  await node.publish('a', 2, 3);
  t.deepEqual(await listener.heard(3), [1, 2, 3]);
  t.is(client.status, 'wait');

  const wrong = openBroker(
    t,
    redisBroker(cluster.client({ redisOptions: { username: 'app', password: 'hunter2' } })),
  );
  const error = await t.throwsAsync(wrong.publish('a', 1), { message: /WRONGPASS/ });
  t.notRegex(inspect([error, wrong.logs], { depth: null }), /hunter2/);
});

redisTest('a Cluster that leads to a single Redis is unhealthy, and the log says why', async (t) => {
  const redis = await startRedis();
  t.teardown(() => redis.stop());
  const node = openBroker(t, redisBroker(new Cluster([redis.url], { lazyConnect: true })));
  await until(() => /cluster support disabled/.test(node.logs.join()));
  t.false(node.broker.healthy);
});

for (const state of ['up', 'refusing', 'swallowing']) {
  redisTest(`close leaves nothing running while the cluster is ${state}`, async (t) => {
    const proxy = await proxyAll(t, (await clusterRig(t)).cluster.servers);
    if (state === 'refusing') proxy.refuse();
    if (state === 'swallowing') proxy.swallow();
    const program = `
      import { Cluster } from 'ioredis';
      import { redisBroker } from '${import.meta.resolve('../../lib/redis/index.js')}';
      const broker = redisBroker(new Cluster([${proxy.each[0].port}], { lazyConnect: true }));
      broker.open({ logger: { warn() {} }, history: { size: 1, ttl: 1000, maxBytes: 1000 } });
      broker.subscribe('a', { start() {}, event() {}, lost() {} });
      // On a busy machine, connecting can take longer than close waits.
      while (${state === 'up'} && !broker.healthy) await new Promise((resolve) => setTimeout(resolve, 5));
      const published = broker.publish('a', 1).then(() => 'published', () => 'rejected');
      await broker.close();
      const closedAt = performance.now();
      const outcome = await published;
      process.on('exit', () => console.log(outcome, performance.now() - closedAt < 3000));`;
    const args = ['--input-type=module', '--eval', program];
    const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 60_000 });
    t.is(stdout.trim(), `${state === 'up' ? 'published' : 'rejected'} true`);
  });
}
