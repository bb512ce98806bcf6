import { setTimeout as sleep } from 'node:timers/promises';
import { redisBroker } from '../../lib/redis/index.js';
import { health } from '../cluster/pair.js';
import { start } from '../realtime/fixture.js';
import { range, until } from '../support/broker.js';
import { flow } from '../support/flow.js';
import { proxyAll } from '../support/redis-kinds.js';
import { redisTest as test } from '../support/redis.js';
import { clusterRig } from './cluster-rig.js';

test('a killed primary affects only its topics, /health says so, and service returns', async (t) => {
  const { cluster, topics, open } = await clusterRig(t, { replicas: true, nodeTimeout: 2000 });
  const [publisher, node] = [await open({ size: 100_000 }), await open({ size: 100_000 })];
  const server = await start(t, { broker: redisBroker(cluster.client()) });
  const [struck, ...others] = await Promise.all(topics.map(node.listen));
  const events = flow(t, publisher.broker, topics);
  await struck.heard(20);
  await until(async () => (await health(server)) === 200);

  await cluster.servers[0].stop();
  await until(async () => (await health(server)) === 503);
  await t.throwsAsync(publisher.publish(topics[0], 0), { message: /unavailable/ });
  await publisher.broker.disconnectUser('ana');
  await until(async () => (await health(server)) === 200, 60_000);
  await server.pubsub.publish(topics[0], 0);

  await until(() => struck.isLost && publisher.broker.healthy);
  t.deepEqual(events.faultsIn(topics[0], struck), []);
  await sleep(100);
  const next = await node.listen(topics[0]);
  await next.heard(20);
  await events.stop();
  await until(() => next.events.at(-1) === events.sent());
  t.deepEqual(events.faultsIn(topics[0], next), []);
  for (const listener of others)
    t.is((await listener.heard(events.sent())).join(), range(1, events.sent()).join());
  t.deepEqual(node.disconnected, ['ana']);
});

test('a replica that takes over while it is behind never reuses a number', async (t) => {
  const { cluster, topics, open } = await clusterRig(t, { replicas: true });
  const [primary, , , replica] = cluster.servers;
  const node = await open({});
  const { head } = await node.listen(topics[0]);
  await node.publish(topics[0], 1);
  node.broker.unsubscribe(topics[0]);
  await until(async () => /:log:/.test(String(await replica.call('KEYS', '*'))));
  await primary.call('ACL', 'SETUSER', 'default', '-psync', '-sync');
  await primary.call('CLIENT', 'KILL', 'TYPE', 'replica');
  await node.publish(topics[0], 'never replicated');

  // The former primary lives on, so only its place in the cluster tells that this was no move.
  await replica.call('CLUSTER', 'FAILOVER', 'TAKEOVER');
  await until(async () => /role:slave/.test(String(await primary.call('INFO', 'replication'))));
  await node.publish(topics[0], 'a', 'b');
  t.is(await node.broker.read(topics[0], head.epoch, 2, 3), undefined);
  t.not((await node.listen(topics[0])).head.epoch, head.epoch);
});

test('a node cut off from every primary obeys an order once, before any event', async (t) => {
  const { cluster, topics, open } = await clusterRig(t);
  const proxy = await proxyAll(t, cluster.servers);
  const [near, far] = [await open({}), await open({}, proxy.client())];
  for (const topic of topics) (await far.listen(topic)).event = () => far.disconnected.push('event');
  await near.broker.disconnectUser('heard');
  await until(() => far.disconnected.length > 0);
  proxy.refuse();
  proxy.cut();
  await near.broker.disconnectUser('missed');
  for (const topic of topics) await near.publish(topic, 1);

  proxy.each[2].release();
  await until(() => far.disconnected.includes('event'));
  t.false(far.broker.healthy);
  proxy.release();
  await until(() => far.disconnected.length >= 5 && far.broker.healthy);
  t.deepEqual(far.disconnected, ['heard', 'missed', 'event', 'event', 'event']);
});

test('a cluster that says it is down is unhealthy, and publishes wait for it', async (t) => {
  const { cluster, topics, open } = await clusterRig(t);
  const node = await open();
  const listener = await node.listen(topics[0]);
  // A slot that no topic uses.
  await cluster.servers[0].call('CLUSTER', 'DELSLOTS', 0);
  await until(() => !node.broker.healthy);
  const published = node.publish(topics[0], 1, 2);
  await sleep(100);
  await cluster.servers[0].call('CLUSTER', 'ADDSLOTS', 0);
  await published;
  t.deepEqual(await listener.heard(2), [1, 2]);
  await until(() => node.broker.healthy);
});
