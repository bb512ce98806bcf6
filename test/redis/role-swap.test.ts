import { setTimeout as sleep } from 'node:timers/promises';
import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, until } from '../support/broker.js';
import { NO_RUN_ID, startService } from '../support/redis-service.js';
import { redisTest as test, startRedis } from '../support/redis.js';
import { startProxy } from '../support/tcp-proxy.js';

const replication = async (server) => String(await server.call('INFO', 'replication'));
const subscribersOn = async (server) =>
  (await server.call('PUBSUB', 'NUMSUB', 'molinillo:control@0:users'))[1];

/** A primary and its replica behind one address, as a hosted service has them. */
async function replicaPair(t, { config = [], rules = undefined, user = '' }) {
  const settings = ['repl-diskless-sync-delay 0', ...config];
  const first = await startRedis({ config: settings });
  const second = await startRedis({ config: [...settings, `replicaof 127.0.0.1 ${first.port}`] });
  t.teardown(() => Promise.all([first.stop(), second.stop()]));
  await until(async () => /master_link_status:up/.test(await replication(second)));
  const address = await startProxy(first.port);
  t.teardown(() => address.close());
  const { port } = rules ? await startService(t, address.port, rules) : address;
  return {
    first,
    second,
    address,
    open: () => openBroker(t, redisBroker(`redis://${user}127.0.0.1:${port}`), {}),
    async swapRoles() {
      await second.call('REPLICAOF', 'NO', 'ONE');
      await first.call('REPLICAOF', '127.0.0.1', second.port);
    },
  };
}

const SERVICES = {
  Redis: {},
  'a Redis whose replicas take writes': { config: ['replica-read-only no'] },
  'a service with no run_id': { rules: NO_RUN_ID },
  'a service that refuses INFO': { config: ['user app on >pw ~* &* +@all -info'], user: 'app:pw@' },
};

for (const [name, options] of Object.entries(SERVICES)) {
  test(`on ${name}, an idle node follows a swap of roles with both connections`, async (t) => {
    const { first, second, address, open, swapRoles } = await replicaPair(t, options);
    const node = open();
    await until(() => node.broker.healthy);
    await swapRoles();
    // The address lags behind the swap, so the first attempts to reconnect reach the demoted primary.
    await until(() => node.logs.some((line) => /command connection.*replica/.test(line)));
    await sleep(200);
    t.false(node.broker.healthy);
    address.retarget(second.port);
    await until(async () => (await subscribersOn(second)) === 1 && node.broker.healthy);
    await until(async () => (await subscribersOn(first)) === 0);

    await first.stop();
    const listener = await node.listen('a');
    await node.publish('a', 1);
    t.deepEqual(await listener.heard(1), [1]);
  });
}

test('after a swap of roles, listeners are told and new ones hear the new primary', async (t) => {
  const { second, address, open, swapRoles } = await replicaPair(t, {});
  const node = open();
  const before = await node.listen('a');
  address.retarget(second.port);
  await swapRoles();
  await node.publish('a', 'during').catch(() => {});
  await until(() => before.isLost);
  const after = await node.listen('a');
  t.deepEqual(await second.call('PUBSUB', 'NUMSUB', 'molinillo:topic@0:a'), ['molinillo:topic@0:a', 1]);
  await node.publish('a', 1);
  t.deepEqual(await after.heard(1), [1]);
});

test('when only the subscriber reconnects and reaches another primary, the commands follow', async (t) => {
  const { first, second, address, open } = await replicaPair(t, {});
  const node = open();
  await until(() => node.broker.healthy);
  await second.call('REPLICAOF', 'NO', 'ONE');
  address.retarget(second.port);
  await first.call('CLIENT', 'KILL', 'TYPE', 'pubsub');
  await until(async () => (await subscribersOn(second)) === 1 && node.broker.healthy);
  await until(() =>
    node.publish('a', 1).then(
      () => true,
      () => false,
    ),
  );
  t.is(await second.call('EXISTS', 'molinillo:head:a'), 1);
});
