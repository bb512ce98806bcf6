import { execFile } from 'node:child_process';
import { inspect, promisify } from 'node:util';
import test from 'ava';
import { Cluster, Redis } from 'ioredis';
import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, until } from '../support/broker.js';
import { redisTest, startRedis } from '../support/redis.js';
import { rig } from './rig.js';

test('wrong arguments throw, naming what is wrong', (t) => {
  const url = 'redis://127.0.0.1';
  t.throws(() => redisBroker(url, { prefx: 'a' } as never), { message: /unknown option "prefx"/ });
  t.throws(() => redisBroker(url, { prefix: '' }), { message: /"prefix"/ });
  t.throws(() => redisBroker(url, 'a' as never), { message: /options/ });
  t.throws(() => redisBroker(undefined as never), { message: /URL or an ioredis client/ });
  t.throws(() => redisBroker(`${url}/first`), { message: /database/ });
  const tagged = new Cluster([], { lazyConnect: true, keyPrefix: '{app}:' });
  t.throws(() => redisBroker(tagged), { message: /"keyPrefix" cannot hold/ });
});

test('the error for a bad URL does not quote it', (t) => {
  for (const url of [
    'redis://:hunter2@127.0.0.1:port',
    'http://me:hunter2@127.0.0.1',
    'redis://:hunter2%@x',
  ]) {
    t.notRegex(inspect(t.throws(() => redisBroker(url), { message: /URL/ })), /hunter2/);
  }
});

redisTest('a password is used, and a wrong one reaches no log or error', async (t) => {
  const redis = await startRedis({ password: 'p@ss/word' });
  t.teardown(() => redis.stop());
  await openBroker(t, redisBroker(redis.url)).publish('a', 1);

  const node = openBroker(t, redisBroker(`redis://:hunter2@127.0.0.1:${redis.port}`));
  const error = await t.throwsAsync(node.broker.publish('a', 1), { message: /WRONGPASS/ });
  t.regex(node.logs.join(), /WRONGPASS/);
  t.notRegex(inspect([error, node.logs], { depth: null }), /hunter2/);
});

redisTest('a database that does not exist is not swapped for database 0', async (t) => {
  const { redis } = await rig(t);
  const node = openBroker(t, redisBroker(`${redis.url}/99`));
  await until(() => node.logs.length > 0);
  t.regex(node.logs[0], /DB index/);
  t.false(node.broker.healthy);
});

redisTest('a client lends its settings, and is left as it was', async (t) => {
  const { redis } = await rig(t);
  const client = new Redis(redis.url, { db: 2, keyPrefix: 'app:', stringNumbers: true });
  t.teardown(() => client.disconnect());
  const options = { ...client.options };
  const node = openBroker(t, redisBroker(client, { prefix: 'chat' }), {});
  const listener = await node.listen('a');
  await node.publish('a', 1);
  t.deepEqual(await listener.heard(1), [1]);
  await node.broker.close();
  t.deepEqual(client.options, options);
  t.is(await client.hget('chat:head:a', 'offset'), '1');
});

redisTest('events and disconnectUser reach the other nodes of one prefix and database', async (t) => {
  const { redis, near, far } = await rig(t);
  const strangers = [redisBroker(`${redis.url}/1`), redisBroker(redis.url, { prefix: 'molinillo:head' })];
  const nodes = [far, ...strangers.map((broker) => openBroker(t, broker))];
  const listeners = await Promise.all(nodes.map((node) => node.listen('a')));
  await near.broker.disconnectUser('ana');
  await near.publish('a', 'shared');
  await Promise.all(nodes.map((node) => node.publish('a', 'own')));
  t.deepEqual(await listeners[0].heard(2), ['shared', 'own']);
  for (const listener of listeners.slice(1)) t.deepEqual(await listener.heard(1), ['own']);
  t.deepEqual(
    nodes.map((node) => node.disconnected),
    [['ana'], [], []],
  );
  t.deepEqual((await near.listen('a')).head, { ...listeners[0].head, offset: 2 });
});

redisTest('a broker serves one pub/sub', async (t) => {
  const { near } = await rig(t);
  t.throws(() => openBroker(t, near.broker), { message: /one pub\/sub/ });
});

for (const state of ['up', 'refusing', 'swallowing']) {
  redisTest(`close leaves nothing running while Redis is ${state}`, async (t) => {
    const { proxy } = await rig(t);
    if (state === 'refusing') proxy.refuse();
    if (state === 'swallowing') proxy.swallow();
    const program = `
      import { redisBroker } from '${import.meta.resolve('../../lib/redis/index.js')}';
      const broker = redisBroker('redis://127.0.0.1:${proxy.port}');
      broker.open({ logger: { warn() {} } });
      broker.subscribe('a', { start() {}, event() {}, lost() {} });
      const published = broker.publish('a', 1).then(() => 'published', () => 'rejected');
      await broker.close();
      const closedAt = performance.now();
      const outcome = await published;
      process.on('exit', () => console.log(outcome, performance.now() - closedAt < 1000));`;
    const args = ['--input-type=module', '--eval', program];
    const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 30_000 });
    t.is(stdout.trim(), `${state === 'up' ? 'published' : 'rejected'} true`);
  });
}
