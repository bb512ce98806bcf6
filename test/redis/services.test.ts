import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, until } from '../support/broker.js';
import {
  NO_RUN_ID,
  NO_TIME_IN_SCRIPTS,
  NO_UNDECLARED_KEYS,
  reportingVersion,
  startService,
} from '../support/redis-service.js';
import { redisTest as test, startRedis } from '../support/redis.js';

async function openOnService(t, rules) {
  const redis = await startRedis();
  t.teardown(() => redis.stop());
  const service = await startService(t, redis.port, rules);
  const node = openBroker(t, redisBroker(service.url), {});
  await until(() => node.broker.healthy || node.logs.length > 0);
  return { redis, service, node };
}

const without = (command) => ({ refusalInScript: `command == '${command}' and 'ERR not supported'` });

for (const [what, rules, cause] of [
  ['TIME in a script', NO_TIME_IN_SCRIPTS, /TIME in a script failed.*not allowed from script/],
  ['undeclared keys', NO_UNDECLARED_KEYS, /script tried accessing undeclared key/],
  ['streams', without('XADD'), /XADD in a script failed.*not supported/],
  ['PUBLISH in a script', without('PUBLISH'), /PUBLISH in a script failed/],
] as const) {
  test(`a service that refuses ${what} is never healthy, and the log names the cause`, async (t) => {
    const { node } = await openOnService(t, rules);
    t.false(node.broker.healthy);
    t.regex(node.logs.join(), cause);
  });
}

test('Redis 6.0 is never healthy, and the log names the version that is needed', async (t) => {
  const { node } = await openOnService(t, reportingVersion('6.0'));
  t.false(node.broker.healthy);
  t.regex(node.logs.join(), /this is Redis 6\.0\.\d+, .* needs 6\.2 or later/);
});

test('Redis 6.2 is accepted', async (t) => {
  const { node } = await openOnService(t, reportingVersion('6.2'));
  t.true(node.broker.healthy);
});

test('the checks of a new connection leave no key behind, and change no other', async (t) => {
  const { redis, service, node } = await openOnService(t, {});
  t.is(await redis.call('DBSIZE'), 0);
  await node.publish('a', 1);
  const state = async () => [
    ((await redis.call('KEYS', '*')) as string[]).sort(),
    await redis.call('HGETALL', 'molinillo:history:bytes'),
  ];
  const before = await state();
  service.cut();
  await until(() => node.logs.length > 0 && node.broker.healthy);
  t.deepEqual(await state(), before);
});

for (const [setting, value] of [
  ['maxmemory', 1],
  ['min-replicas-to-write', 1],
] as const) {
  test(`a node connects while ${setting} makes Redis refuse writes`, async (t) => {
    const redis = await startRedis({ config: [`${setting} ${value}`] });
    t.teardown(() => redis.stop());
    const node = openBroker(t, redisBroker(redis.url));
    await until(() => node.broker.healthy || node.logs.length > 0);
    t.deepEqual(node.logs, []);
  });
}

test('a service whose INFO has no run_id works, with one warning however often it reconnects', async (t) => {
  const { service, node } = await openOnService(t, NO_RUN_ID);
  const listener = await node.listen('a');
  // Any warning may be repeated after a second.
  const firstAt = performance.now();
  await until(() => performance.now() - firstAt > 1100);
  service.cut();
  await until(() => node.logs.some((line) => line.includes('is down')) && node.broker.healthy);
  await node.publish('a', 1);
  t.deepEqual(await listener.heard(1), [1]);
  t.is(node.logs.filter((line) => /run_id.*failover/.test(line)).length, 1);
});
