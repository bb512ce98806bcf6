import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, range, until } from '../support/broker.js';
import { startSentinels } from '../support/redis-sentinel.js';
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
