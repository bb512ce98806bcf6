import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, until } from '../support/broker.js';
import { startCluster } from '../support/redis-cluster.js';
import { startSentinels } from '../support/redis-sentinel.js';
import { redisTest as test } from '../support/redis.js';
import { CLUSTER_RULES, RULES, SENTINEL_RULES, useEverything } from './documented-acl.js';

const USER = { username: 'molinillo', password: 'pw' };

const grant = (servers, ...rules) =>
  Promise.all(servers.map((server) => server.call('ACL', 'SETUSER', 'molinillo', ...rules, '>pw')));

test('the permissions in the docs are enough on a cluster, and one that is missing is named', async (t) => {
  const cluster = await startCluster();
  t.teardown(() => cluster.stop());
  await grant(cluster.servers, ...RULES, ...CLUSTER_RULES);
  const open = (history) => openBroker(t, redisBroker(cluster.client({ redisOptions: USER })), history);
  await useEverything(t, open, cluster.servers);

  await grant([cluster.servers[1]], '-spublish');
  const node = open({});
  await until(() =>
    node.logs.some((line) => line.includes('SPUBLISH') && line.includes(`${cluster.servers[1].port}`)),
  );
  t.false(node.broker.healthy);
});

test('the permissions in the docs are enough with Sentinels', async (t) => {
  const set = await startSentinels();
  t.teardown(() => set.stop());
  await Promise.all([grant(set.servers, ...RULES), grant(set.sentinels, ...SENTINEL_RULES)]);
  const options = { ...USER, sentinelUsername: 'molinillo', sentinelPassword: 'pw' };
  await useEverything(t, (history) => openBroker(t, redisBroker(set.client(options)), history), [
    ...set.servers,
    ...set.sentinels,
  ]);
});
