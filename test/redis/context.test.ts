import { AsyncLocalStorage } from 'node:async_hooks';
import { redisBroker } from '../../lib/redis/index.js';
import { until } from '../support/broker.js';
import { redisTest as test } from '../support/redis.js';
import { rig } from './rig.js';

const HISTORY = { size: 10, ttl: 60_000, maxBytes: 1e6 };

test("callbacks and timers neither run in a caller's async context nor keep it", async (t) => {
  const { redis, near, proxy } = await rig(t, {});
  const storage = new AsyncLocalStorage();
  const seen = new Map();
  const note = (name) => () => void seen.set(name, seen.get(name) ?? storage.getStore());
  const broker = redisBroker(`redis://127.0.0.1:${proxy.port}`);
  t.teardown(() => broker.close());

  async function use() {
    const logger = { warn: note('warn'), error: note('warn') };
    broker.open({ history: HISTORY, logger, disconnectUser: note('disconnectUser') });
    broker.subscribe('a', { start: note('start'), event: note('event'), lost: note('lost') });
    await broker.publish('a', 1);
    // A call that fails is what sets the next connection going.
    await redis.call('ACL', 'SETUSER', 'default', '-eval');
    await Promise.allSettled([broker.read('a', 'epoch', 0, 1), broker.disconnectUser('bob')]);
    await redis.call('ACL', 'SETUSER', 'default', '+eval');
    return new WeakRef(storage.getStore());
  }
  const user = await new Promise((resolve) => resolve(storage.run({ name: 'ana' }, use)));
  await until(() => broker.healthy && near.broker.healthy);
  await near.publish('a', 2);
  await near.broker.disconnectUser('ana');
  await until(() => seen.has('event') && seen.has('disconnectUser'));
  await until(() => (globalThis.gc(), !user.deref()));
  await redis.call('FLUSHALL');
  await until(() => seen.has('lost'));
  t.deepEqual([...seen.values()], Array(5).fill(undefined));
});

test('a logger or a host that throws ends nothing', async (t) => {
  const { near, proxy } = await rig(t);
  const broker = redisBroker(`redis://127.0.0.1:${proxy.port}`);
  t.teardown(() => broker.close());
  const users = [];
  const fail = () => {
    throw new Error('broken');
  };
  const disconnectUser = (id) => (users.push(id), fail());
  broker.open({ history: undefined, logger: { warn: fail, error: fail }, disconnectUser });
  await until(() => broker.healthy);
  proxy.cut();
  for (const id of ['ana', 'bob']) await near.broker.disconnectUser(id);
  await until(() => users.length >= 2 && broker.healthy);
  t.deepEqual(users, ['ana', 'bob']);
});
