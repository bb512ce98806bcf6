import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, range, until } from '../support/broker.js';
import { redisTest as test, startRedis } from '../support/redis.js';
import { rig } from './rig.js';

test('after three refused reconnects, what was missed is replayed', async (t) => {
  const { near, far, proxy, sever } = await rig(t, {});
  const listener = await far.listen('a');
  await near.publish('a', 1);
  await listener.heard(1);
  await sever();
  t.false(far.broker.healthy);
  await t.throwsAsync(far.broker.publish('a', 'refused'), { message: /Redis is unavailable/ });
  await near.publish('a', ...range(2, 600));
  await until(() => proxy.refused >= 6);
  proxy.release();
  t.deepEqual(await listener.heard(600), range(1, 600));
  await until(() => far.broker.healthy);
  await near.publish('a', 601);
  t.deepEqual(await listener.heard(601), range(1, 601));
});

test('with history off, an outage ends only the topics that missed something', async (t) => {
  const { near, far, proxy, sever, subscribers } = await rig(t);
  const [busy, quiet] = [await far.listen('busy'), await far.listen('quiet')];
  await sever();
  await near.publish('busy', 1);
  proxy.release();
  await until(async () => busy.isLost && (await subscribers('quiet')) && !(await subscribers('busy')));
  await near.publish('quiet', 1);
  t.deepEqual(await quiet.heard(1), [1]);
  t.deepEqual(busy.events, []);
});

test('missing more than the history holds is a loss', async (t) => {
  const { near, far, proxy, sever } = await rig(t, { size: 2 });
  const listener = await far.listen('a');
  await sever();
  await near.publish('a', 1, 2, 3);
  proxy.release();
  await until(() => listener.isLost);
  t.deepEqual(listener.events, []);
});

test('a publisher with history off keeps history for the nodes that listen', async (t) => {
  const { redis, far, proxy, sever } = await rig(t, {});
  const listener = await far.listen('a');
  await sever();
  await openBroker(t, redisBroker(redis.url)).publish('a', 1, 2);
  proxy.release();
  t.deepEqual(await listener.heard(2), [1, 2]);
});

for (const role of ['command', 'subscriber'] as const) {
  test(`a ${role} connection that swallows traffic is noticed and replaced`, async (t) => {
    const { near, far, link } = await rig(t, {});
    const listener = await far.listen('a');
    const began = performance.now();
    link(role).swallow();
    await near.publish('a', 1, 2);
    await until(() => far.logs.some((line) => line.includes(role) && line.includes('no reply in time')));
    t.true(performance.now() - began < 8000);
    await until(() => far.broker.healthy);
    await far.publish('a', 3);
    t.deepEqual(await listener.heard(3), [1, 2, 3]);
  });
}

test('a publish whose reply is lost rejects, and is not sent again', async (t) => {
  const { near, far, link } = await rig(t, {});
  const listener = await near.listen('a');
  link('command').hold('replies');
  const unanswered = far.broker.publish('a', 1);
  await listener.heard(1);
  link('command').cut();
  await t.throwsAsync(unanswered, { message: /Redis is unavailable/ });
  await until(() => far.broker.healthy);
  await far.publish('a', 2);
  t.deepEqual(await listener.heard(2), [1, 2]);
});

test('Redis restarting empty is a loss, and old positions cannot be read', async (t) => {
  const { redis, near } = await rig(t, {});
  const listener = await near.listen('a');
  await near.publish('a', 1);
  await redis.restart();
  await until(() => listener.isLost);
  const next = await near.listen('a');
  await near.publish('a', 'new');
  t.not(next.head.epoch, listener.head.epoch);
  t.deepEqual(await next.heard(1), ['new']);
  t.is(await near.broker.read('a', listener.head.epoch, 0, 1), undefined);
});

test('Redis restarting from an older snapshot never reuses a number', async (t) => {
  const { redis, near, far, proxy, sever } = await rig(t, {});
  const listener = await far.listen('a');
  await redis.call('SAVE');
  await near.publish('a', 1, 2);
  await listener.heard(2);
  await sever();
  await redis.stop();
  await until(() => !near.broker.healthy);
  await redis.start();
  await near.listen('b');
  await near.publish('a', 3, 4, 5);
  proxy.release();
  t.deepEqual(await listener.heard(3), [1, 2]);
  t.true(listener.isLost);
});

test('a flush is a loss, also when publishing passes the old offset', async (t) => {
  const { redis, near, far } = await rig(t, {});
  const [busy, quiet] = [await far.listen('busy'), await far.listen('quiet')];
  await near.publish('busy', 1, 2);
  await busy.heard(2);
  await redis.call('FLUSHALL');
  await near.publish('busy', 3, 4, 5);
  await until(() => busy.isLost && quiet.isLost);
  t.deepEqual(busy.events, [1, 2]);
  t.is(await far.broker.read('busy', busy.head.epoch, 2, 3), undefined);
});

test('publish and subscribe wait for the first connection', async (t) => {
  const redis = await startRedis();
  t.teardown(() => redis.stop());
  await redis.stop();
  const node = openBroker(t, redisBroker(redis.url));
  const published = [node.publish('a', 'before')];
  const listener = node.subscribe('a');
  published.push(node.publish('a', 1, 2));
  await until(() => node.logs.length > 0);
  t.false(node.broker.healthy);
  await redis.start();
  await Promise.all(published);
  t.deepEqual(await listener.heard(2), [1, 2]);
});

test('when the first connection never comes, every call gives up', async (t) => {
  const { proxy } = await rig(t);
  proxy.swallow();
  const { broker, subscribe } = openBroker(t, redisBroker(`redis://127.0.0.1:${proxy.port}`));
  const listener = subscribe('a');
  const calls = [broker.publish('a', 1), broker.read('a', 'epoch', 0, 1), broker.disconnectUser('ana')];
  await Promise.all(calls.map((call) => t.throwsAsync(call, { message: /Redis is unavailable/ })));
  await until(() => listener.isLost);
  t.is(listener.head, undefined!);
});

test('publishes that Redis does not answer are bounded', async (t) => {
  const { far, proxy } = await rig(t);
  proxy.swallow();
  const event = Buffer.alloc(16 * 1024 * 1024);
  const accepted = Promise.allSettled(range(1, 4).map(() => far.broker.publish('a', event)));
  await t.throwsAsync(far.broker.publish('a', 1), { message: /too many events/ });
  proxy.cut();
  t.true((await accepted).every(({ status }) => status === 'rejected'));
});

test('a full Redis refuses a publish without using up a number', async (t) => {
  const { redis, near } = await rig(t);
  const listener = await near.listen('a');
  await redis.call('CONFIG', 'SET', 'maxmemory', 1);
  await t.throwsAsync(near.broker.publish('a', 1), { message: /OOM/ });
  await t.throwsAsync(near.broker.publish('new', 1), { message: /OOM/ });
  await redis.call('CONFIG', 'SET', 'maxmemory', 0);
  await redis.call('SCRIPT', 'FLUSH');
  await near.publish('a', 2);
  t.deepEqual(await listener.heard(1), [2]);
});

test('a steady stream survives repeated cuts with no gap or repeat', async (t) => {
  const { near, far, proxy } = await rig(t, { size: 100_000 });
  const listener = await far.listen('a');
  let count = 0;
  for (let cut = 0; cut < 5; cut++) {
    const goal = count + 50;
    await until(async () => {
      await near.publish('a', ++count, ++count, ++count);
      return listener.events.length >= goal;
    });
    proxy.connections[cut % 2]?.cut();
  }
  t.deepEqual(await listener.heard(count), range(1, count));
});
