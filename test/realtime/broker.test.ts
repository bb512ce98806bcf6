import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import test, { type ExecutionContext, type TestFn } from 'ava';
import { memoryBroker } from '../../lib/broker/memory-broker.js';
import type { Broker, HistoryLimits } from '../../lib/broker/broker.js';
import { redisBroker } from '../../lib/redis/index.js';
import { openBroker, range, Recorder, until } from '../support/broker.js';
import { startCluster } from '../support/redis-cluster.js';
import { hasRedis, redisTest, startRedis } from '../support/redis.js';

const redis = hasRedis ? await startRedis() : undefined;
const cluster = hasRedis ? await startCluster() : undefined;
test.after.always(() => Promise.all([redis?.stop(), cluster?.stop()]));

contract('memory', test, memoryBroker);
contract('redis', redisTest, () => redisBroker(redis!.url, { prefix: randomUUID() }));
contract('cluster', redisTest, () => redisBroker(cluster!.client(), { prefix: randomUUID() }));

function contract(name: string, test: TestFn, create: () => Broker) {
  const open = (t: ExecutionContext, history?: Partial<HistoryLimits>) => openBroker(t, create(), history);

  for (const history of [undefined, {}]) {
    const variant = `${name}, history ${history ? 'on' : 'off'}`;

    test(`${variant}: a listener hears what is published in the tick it subscribed, in order`, async (t) => {
      const node = open(t, history);
      const listener = node.subscribe('a');
      await node.publish('a', ...range(1, 300));
      t.deepEqual(await listener.heard(300), range(1, 300));
      t.is(listener.head.offset, 0);
      t.true(node.broker.healthy);
    });

    test(`${variant}: a listener hears nothing from before its call, or from another topic`, async (t) => {
      const node = open(t, history);
      await node.listen('a');
      node.broker.unsubscribe('a');
      const before = node.publish('a', 'before');
      const listener = node.subscribe('a');
      await Promise.all([before, node.publish('b', 'other'), node.publish('a', 'after')]);
      t.deepEqual(await listener.heard(1), ['after']);
    });

    test(`${variant}: of three subscriptions in one tick, only the last hears on`, async (t) => {
      const node = open(t, history);
      const first = node.subscribe('a');
      node.broker.unsubscribe('a');
      const second = node.subscribe('a');
      node.broker.unsubscribe('a');
      const third = node.subscribe('a');
      await node.publish('a', 1, 2);
      t.deepEqual(await third.heard(2), [1, 2]);
      t.deepEqual([first.events, second.events, first.isLost, second.isLost], [[], [], false, false]);
    });
  }

  test(`${name}: a listener may publish and unsubscribe from inside a call`, async (t) => {
    const { broker, publish, listen } = open(t);
    const events: unknown[] = [];
    broker.subscribe('a', {
      start: () => void broker.publish('a', 1),
      event(event) {
        events.push(event);
        if (event === 1) void publish('a', 2, 3);
        else broker.unsubscribe('a');
      },
      lost: () => t.fail(),
    });
    await until(() => events.length >= 2);
    await listen('b');
    t.deepEqual(events, [1, 2]);
  });

  test(`${name}: values keep their types, live and replayed`, async (t) => {
    const node = open(t, {});
    const events = [
      undefined,
      null,
      { at: new Date(1_700_000_000_123), missing: undefined, list: [1.5, 'é😀', NaN, 2 ** 53] },
      [1n, -(2n ** 200n), 2n ** 64n],
      new Map<unknown, unknown>([[1, new Set(['x'])]]),
      { buffer: Buffer.from([0, 255]), bytes: new Uint8Array([1, 2]) },
    ];
    const listener = await node.listen('a');
    await node.publish('a', ...events);
    t.deepEqual(await listener.heard(events.length), events);
    t.deepEqual(await node.broker.read('a', listener.head.epoch, 0, events.length), events);
  });

  test(`${name}: any text names a topic of its own`, async (t) => {
    const node = open(t, {});
    const long = 'x'.repeat(5000);
    const topics = [
      '',
      '*',
      'a:b',
      'a%003ab',
      ':total',
      'users',
      '__proto__',
      '\ud800',
      '\ud801',
      long,
      `${long}y`,
    ];
    const listeners = topics.map(node.subscribe);
    await Promise.all(topics.map((topic, i) => node.publish(topic, i)));
    for (const [i, listener] of listeners.entries()) {
      t.deepEqual(await listener.heard(1), [i]);
      t.deepEqual(await node.broker.read(topics[i], listener.head.epoch, 0, 1), [i]);
    }
    t.is(new Set(listeners.flatMap(({ head }) => [head.epoch, head.key])).size, topics.length * 2);
  });

  test(`${name}: read gives the whole range or nothing`, async (t) => {
    const { broker, listen, publish } = open(t, { size: 600 });
    const { epoch } = (await listen('a')).head;
    await publish('a', ...range(1, 700));
    t.deepEqual(await broker.read('a', epoch, 100, 700), range(101, 700));
    t.deepEqual(await broker.read('a', epoch, 200, 202), [201, 202]);
    t.deepEqual(await broker.read('a', epoch, 700, 700), []);
    t.is(await broker.read('a', epoch, 99, 700), undefined);
    t.is(await broker.read('a', epoch, 699, 701), undefined);
    t.is(await broker.read('a', epoch, 701, 701), undefined);
    t.is(await broker.read('a', epoch, 700, 699), undefined);
    t.is(await broker.read('a', 'another', 699, 700), undefined);
    t.is(await broker.read('b', epoch, 0, 0), undefined);
  });

  test(`${name}: with history off, nothing can be read`, async (t) => {
    const { broker, listen, publish } = open(t);
    const { epoch } = (await listen('a')).head;
    await publish('a', 1);
    t.is(await broker.read('a', epoch, 0, 1), undefined);
  });

  test(`${name}: a topic keeps its epoch, key and events for a listener that comes back`, async (t) => {
    const { broker, listen, publish } = open(t, {});
    const { head } = await listen('a');
    broker.unsubscribe('a');
    await publish('a', 1, 2);
    t.deepEqual((await listen('a')).head, { ...head, offset: 2 });
    t.deepEqual(await broker.read('a', head.epoch, 0, 2), [1, 2]);
  });

  test(`${name}: events expire, but the head lasts while it has a listener`, async (t) => {
    const { broker, listen, publish } = open(t, { ttl: 300 });
    const listener = await listen('a');
    const { epoch } = listener.head;
    await publish('a', 1);
    await sleep(700);
    t.is(await broker.read('a', epoch, 0, 1), undefined);
    t.deepEqual(await broker.read('a', epoch, 1, 1), []);
    await publish('a', 2);
    t.deepEqual(await listener.heard(2), [1, 2]);

    broker.unsubscribe('a');
    await until(async () => (await broker.read('a', epoch, 2, 2)) === undefined);
    const { head } = await listen('a');
    t.not(head.epoch, epoch);
    t.not(head.key, listener.head.key);
    t.is(head.offset, 0);
  });

  // On a cluster the cap is approximate, and has tests of its own.
  if (name !== 'cluster') {
    test(`${name}: past maxBytes, the oldest events of all topics go first`, async (t) => {
      const { broker, listen, publish } = open(t, { maxBytes: 35_000 });
      const [a, b] = [(await listen('a')).head.epoch, (await listen('b')).head.epoch];
      const event = 'x'.repeat(10_000);
      await Promise.all(['b', 'a', 'b', 'a', 'a'].map((topic) => publish(topic, event)));
      t.is(await broker.read('b', b, 0, 2), undefined);
      t.is(await broker.read('a', a, 0, 3), undefined);
      t.deepEqual(await broker.read('b', b, 1, 2), [event]);
      t.deepEqual(await broker.read('a', a, 1, 3), [event, event]);
    });
  }

  test(`${name}: an event over maxBytes is delivered, and costs other topics nothing`, async (t) => {
    const { broker, listen, publish } = open(t, { maxBytes: 5000 });
    const [a, b] = [await listen('a'), await listen('b')];
    await publish('a', 1);
    await publish('b', 1, 'x'.repeat(10_000), 3);
    t.is((await b.heard(3)).length, 3);
    t.is(await broker.read('b', b.head.epoch, 0, 3), undefined);
    t.deepEqual(await broker.read('b', b.head.epoch, 2, 3), [3]);
    t.deepEqual(await broker.read('a', a.head.epoch, 0, 1), [1]);
  });

  test(`${name}: disconnectUser leaves the calling node alone`, async (t) => {
    const node = open(t);
    const listener = await node.listen('a');
    await node.broker.disconnectUser('ana');
    await node.publish('a', 1);
    await listener.heard(1);
    t.deepEqual(node.disconnected, []);
  });

  test(`${name}: close finishes publishes in flight, and refuses what comes later`, async (t) => {
    const { broker, listen } = open(t, {});
    const listener = await listen('a');
    const inFlight = broker.publish('a', 1);
    const heard = listener.events.length;
    await Promise.all([broker.close(), broker.close(), inFlight]);
    await t.throwsAsync(broker.publish('a', 2), { message: /closed/ });
    t.is(listener.events.length, heard);
    t.false(listener.isLost);
    t.false(broker.healthy);

    const late = new Recorder();
    broker.subscribe('b', late);
    t.true(late.isLost);
  });
}
