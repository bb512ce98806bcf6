import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, range, until } from '../support/broker.js';
import { startSentinels } from '../support/redis-sentinel.js';
import { flow } from '../support/flow.js';
import { redisTest as test } from '../support/redis.js';
import { startProxy } from '../support/tcp-proxy.js';

async function sentinelSet(t) {
  const set = await startSentinels();
  t.teardown(() => set.stop());
  return set;
}

test('Sentinels that accept and never answer are passed over', async (t) => {
  const set = await sentinelSet(t);
  const mute = await startProxy(set.sentinels[0].port);
  t.teardown(() => mute.close());
  mute.swallow();
  function open(count, more = {}) {
    const silent = range(1, count).map(() => ({ host: '127.0.0.1', port: mute.port }));
    return openBroker(
      t,
      redisBroker(set.client({ sentinels: [...silent, ...set.options.sentinels], ...more })),
    );
  }
  const [node, ...slower] = [open(1), open(4), open(1, { sentinelCommandTimeout: 60_000 })];
  // Within the wait for the first connection.
  const listener = node.subscribe('a');
  await node.publish('a', 1);
  t.deepEqual(await listener.heard(1), [1]);
  await until(() => slower.every(({ broker }) => broker.healthy));
});

for (const how of ['is killed', 'is replaced while it runs']) {
  test(`when the primary ${how}, each listener gets every event or is told, and service returns`, async (t) => {
    const set = await sentinelSet(t);
    await set.ready();
    const [publisher, node] = [1, 2].map(() => openBroker(t, redisBroker(set.client()), {}));
    const listener = await node.listen('a');
    const events = flow(t, publisher.broker, ['a']);
    await listener.heard(20);
    const former = await set.primary();
    if (how === 'is killed') {
      await former.stop();
      await until(() => !node.broker.healthy && !publisher.broker.healthy);
    } else await set.failOver();

    await until(() => listener.isLost && node.broker.healthy, 60_000);
    t.deepEqual(events.faultsIn('a', listener), []);
    t.not(await set.primary(), former);
    t.is(await node.broker.read('a', listener.head.epoch, 0, 1), undefined);
    const next = await node.listen('a');
    await next.heard(20);
    await events.stop();
    await until(() => next.events.at(-1) === events.sent());
    t.deepEqual([events.faultsIn('a', next), next.isLost], [[], false]);
    await publisher.broker.disconnectUser('ana');
    await until(() => node.disconnected.length > 0);
  });
}

test("a Sentinel's URL is unhealthy, and the log says what it is", async (t) => {
  const node = openBroker(t, redisBroker((await sentinelSet(t)).sentinels[0].url));
  await until(() => /this is a Sentinel/.test(node.logs.join()));
  t.false(node.broker.healthy);
});
