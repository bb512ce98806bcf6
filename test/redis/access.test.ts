import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, until } from '../support/broker.js';
import { startService } from '../support/redis-service.js';
import { redisTest as test, startRedis } from '../support/redis.js';
import { RULES, useEverything } from './documented-acl.js';
import { rig } from './rig.js';

async function restricted(t, ...more) {
  const parts = await rig(t, {});
  await parts.redis.call('ACL', 'SETUSER', 'molinillo', ...RULES, '>pw', ...more);
  const open = (history) =>
    openBroker(t, redisBroker(`redis://molinillo:pw@127.0.0.1:${parts.redis.port}`), history);
  return { ...parts, open };
}

test('the permissions in the docs are enough on one Redis', async (t) => {
  const { redis, open } = await restricted(t);
  await useEverything(t, open, [redis]);
});

// A Redis that does not know a command logs no refusal of it, so this test looks at what is sent.
test('the broker sends no command that the permissions in the docs leave out', async (t) => {
  const { redis } = await restricted(t);
  const { url, commands } = await startService(t, redis.port);
  await useEverything(t, (history) => openBroker(t, redisBroker(url), history), [redis]);
  const isAllowed = ([name, word]) => RULES.includes(`+${name}`) || RULES.includes(`+${name}|${word}`);
  t.deepEqual(
    commands.filter((command) => !isAllowed(command)),
    [],
  );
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
