import { Cluster } from 'ioredis';
import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, until } from '../support/broker.js';
import {
  NO_RUN_ID,
  NO_TIME_IN_SCRIPTS,
  NO_UNDECLARED_KEYS,
  reportingVersion,
  startService,
} from '../support/redis-service.js';
import { redisTest as test } from '../support/redis.js';
import { clusterRig } from './cluster-rig.js';

async function openOnService(t, rules) {
  const { cluster } = await clusterRig(t);
  const natMap = {};
  for (const { port } of cluster.servers) {
    natMap[`127.0.0.1:${port}`] = { host: '127.0.0.1', port: (await startService(t, port, rules)).port };
  }
  const node = openBroker(t, redisBroker(cluster.client({ natMap })), {});
  await until(() => node.broker.healthy || node.logs.length > 0);
  return node;
}

for (const [what, rules, cause] of [
  ['refuses TIME in a script', NO_TIME_IN_SCRIPTS, /TIME in a script failed/],
  ['refuses undeclared keys', NO_UNDECLARED_KEYS, /undeclared key/],
  ['runs Redis 6.2', reportingVersion('6.2'), /this is Redis 6\.2\.\d+, .* 7\.0 or later on a cluster/],
] as const) {
  test.serial(
    `a cluster that ${what} is never healthy, and the log and publish name the cause`,
    async (t) => {
      const node = await openOnService(t, rules);
      t.false(node.broker.healthy);
      t.regex(node.logs.join(), cause);
      await t.throwsAsync(node.publish('a', 1), { message: cause });
    },
  );
}

test('a cluster whose INFO has no run_id gives one warning for all its primaries', async (t) => {
  const node = await openOnService(t, NO_RUN_ID);
  await until(() => node.broker.healthy);
  t.is(node.logs.filter((line) => line.includes('run_id')).length, 1);
});

const grant = (cluster, user, password) =>
  Promise.all(
    cluster.servers.map((server) =>
      server.call('ACL', 'SETUSER', user, 'on', 'resetpass', `>${password}`, '~*', '&*', '+@all'),
    ),
  );

for (const how of ['is assigned', 'comes from a getter']) {
  test(`each new connection to a cluster takes a password that ${how}`, async (t) => {
    const { cluster, topics, open } = await clusterRig(t);
    await grant(cluster, 'app', 'first');
    let token = 'first';
    const withGetter = {
      username: 'app',
      get password() {
        return token;
      },
    };
    const client = cluster.client({ redisOptions: how === 'is assigned' ? { ...withGetter } : withGetter });
    const node = await open({}, client);
    const listener = await node.listen(topics[1]);

    await grant(cluster, 'app', 'second');
    token = 'second';
    if (how === 'is assigned') client.options.redisOptions!.password = token;
    // The other primaries stay connected, so the node has no reason to ask the start-up nodes again.
    await cluster.servers[1].call('CLIENT', 'KILL', 'USER', 'app');
    await until(() => node.logs.length > 0 && node.broker.healthy);
    await node.publish(topics[1], 1);
    t.deepEqual(await listener.heard(1), [1]);
    t.notRegex(node.logs.join(), /WRONGPASS/);
  });
}

test("a start-up node's own password serves for every primary", async (t) => {
  const { cluster, topics, open } = await clusterRig(t);
  await grant(cluster, 'app', 'pw');
  for (const server of cluster.servers) await server.call('ACL', 'SETUSER', 'default', '-eval', '-evalsha');
  const url = `redis://app:pw@127.0.0.1:${cluster.servers[0].port}`;
  const node = await open({}, new Cluster([url], { lazyConnect: true }));
  await t.notThrowsAsync(Promise.all(topics.map((topic) => node.publish(topic, 1))));
});

test("when a cluster's primary and its replica swap roles, the subscriber follows", async (t) => {
  const { cluster, topics, open } = await clusterRig(t, { replicas: true });
  const [primary, , , replica] = cluster.servers;
  const node = await open({});
  const before = await node.listen(topics[0]);
  await replica.call('CLUSTER', 'FAILOVER');
  await until(() => before.isLost && node.broker.healthy);
  await until(async () => (await primary.call('CLIENT', 'LIST', 'TYPE', 'pubsub')) === '');
  const after = await node.listen(topics[0]);
  await node.publish(topics[0], 1);
  t.deepEqual(await after.heard(1), [1]);
});
