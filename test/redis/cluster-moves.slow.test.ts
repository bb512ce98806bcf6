import { setTimeout as sleep } from 'node:timers/promises';
import { range, until } from '../support/broker.js';
import { flow } from '../support/flow.js';
import { proxyAll, slotOfTopic } from '../support/redis-kinds.js';
import { redisTest as test } from '../support/redis.js';
import { clusterRig } from './cluster-rig.js';

// With an append-only file, a primary's keys may be second-hand, so only a move that a node saw is trusted.
const PERSISTENT = { config: ['appendonly yes', 'appendfsync no'] };

for (const history of [{ size: 100_000 }, undefined]) {
  test(`moving a slot to and fro loses nothing, with history ${history ? 'on' : 'off'}`, async (t) => {
    const { cluster, topics, open } = await clusterRig(t, PERSISTENT);
    const [publisher, node] = [await open(history), await open(history)];
    const listeners = await Promise.all(topics.map(node.listen));
    const added = await cluster.addPrimary();
    const events = flow(t, publisher.broker, topics);
    const path = [...cluster.servers.slice(0, 2), added, cluster.servers[0]];
    for (const [i, to] of path.slice(1).entries()) {
      await cluster.moveSlot(slotOfTopic(topics[0]), path[i], to, () => sleep(20));
      await listeners[0].heard(events.sent() + 20);
    }
    await events.stop();
    for (const [i, listener] of listeners.entries()) {
      t.deepEqual(events.rejected(topics[i]), []);
      t.is((await listener.heard(events.sent())).join(), range(1, events.sent()).join());
      t.false(listener.isLost);
    }
    if (history)
      t.deepEqual(await publisher.broker.read(topics[0], listeners[0].head.epoch, 0, 3), [1, 2, 3]);
    await until(() => node.broker.healthy);
    await until(async () => (await added.call('CLIENT', 'LIST', 'TYPE', 'pubsub')) === '');
  });
}

test("the former primary's last events are waited for, with history off", async (t) => {
  const { cluster, topics, open } = await clusterRig(t);
  const proxy = await proxyAll(t, cluster.servers);
  const [publisher, node] = [await open(), await open(undefined, proxy.client())];
  const listener = await node.listen(topics[0]);
  const subscriber = proxy.each[0].connections.find(({ opening }) => /subscribe/.test(opening))!;
  subscriber.hold('replies');
  await publisher.publish(topics[0], 1);
  await cluster.moveSlot(slotOfTopic(topics[0]), cluster.servers[0], cluster.servers[1]);
  await node.publish(topics[0], 2);
  await sleep(200);
  subscriber.release();
  t.deepEqual(await listener.heard(2), [1, 2], node.logs.join('\n'));
});

test('a history that moved while nobody listened can be read by a node that started later', async (t) => {
  const { cluster, topics, open } = await clusterRig(t);
  const first = await open({});
  const { head } = await first.listen(topics[0]);
  await first.publish(topics[0], 1, 2);
  await first.broker.close();
  await cluster.moveSlot(slotOfTopic(topics[0]), cluster.servers[0], cluster.servers[1]);
  const later = await open({});
  t.deepEqual(await later.broker.read(topics[0], head.epoch, 0, 2), [1, 2]);
  t.is((await later.listen(topics[0])).head.epoch, head.epoch);
});

test('a move that stops halfway holds up only its slot, and makes the node unhealthy until it ends', async (t) => {
  const { cluster, topics, open } = await clusterRig(t);
  const node = await open({});
  const [listener] = await Promise.all(topics.map(node.listen));
  await node.publish(topics[0], 1);
  let waiting;
  let steps = 0;
  await cluster.moveSlot(slotOfTopic(topics[0]), cluster.servers[0], cluster.servers[1], async () => {
    if (++steps !== 2) return;
    waiting = node.publish(topics[0], 2, 3);
    await until(() => !node.broker.healthy);
    await Promise.all([node.publish(topics[1], 1), node.broker.disconnectUser('ana')]);
    t.deepEqual(listener.events, [1]);
  });
  await waiting;
  t.deepEqual(await listener.heard(3), [1, 2, 3]);
  await until(() => node.broker.healthy);
});
