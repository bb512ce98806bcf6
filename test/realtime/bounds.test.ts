import { once } from 'node:events';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { PubSub } from 'graphql-subscriptions';
import { createPubSub } from '../../lib/index.js';
import { redisBroker } from '../../lib/redis/index.js';
import { open, start as startHttp } from '../http/fixture.js';
import { range } from '../support/broker.js';
import { redisTest, startRedis } from '../support/redis.js';
import { gate, until } from '../support/server.js';
import { codeOf, cursorOf, start, watchedBroker } from './fixture.js';

const MIB = 1024 * 1024;
const text = 'x'.repeat(100_000);
const closedCount = (rig) => rig.server.stats().slowConsumers;

/** Publishes large notes, a turn apart, until `enough` or 100 MB. */
async function flood(publish, enough) {
  let n = 0;
  for (; n < 1000 && !enough(); await nextTurn()) await publish({ n: ++n, text });
  return n;
}

const foreign = new PubSub();
const SOURCES = {
  'a topic': undefined,
  async *'a generator'(pubsub, topic) {
    yield* pubsub.subscribe(topic);
  },
  'a graphql-subscriptions iterator': () => foreign.asyncIterableIterator('t'),
};

for (const [name, source] of Object.entries(SOURCES)) {
  test.serial(
    `a client that stalls on ${name} is closed with 1013, and one that pauses is not`,
    async (t) => {
      const rig = await start(t, { source, limits: { stallTimeout: 1500, maxBufferedBytes: 100 * MIB } });
      const [stalled, pausing] = [
        await rig.join('ann', 'plain { n text }'),
        await rig.join('bob', 'plain { n text }'),
      ];
      for (const { ws } of [stalled, pausing]) ws.pause();
      for (const n of range(1, 100))
        await Promise.all([rig.publish({ n, text }), foreign.publish('t', { n, text })]);
      await sleep(100);
      pausing.ws.resume();
      t.deepEqual(await pausing.numbers(100), range(1, 100));
      await until(() => closedCount(rig) === 1, 10_000);
      stalled.ws.resume();
      t.like(await stalled.closed, { code: 1013 });
      t.regex((await stalled.closed).reason, /limits\.stallTimeout/);
      t.is(rig.server.stats().subscriptions, 1);
    },
  );
}

test.serial(
  'past the joint bound the largest backlog goes first, and the others get everything',
  async (t) => {
    const rig = await start(t, { limits: { maxBufferedBytes: 100 * MIB, maxTotalBufferedBytes: 12 * MIB } });
    const large = await rig.join('ann', 'plain { n text a: text b: text }');
    const small = await rig.join('bob', 'plain { n text }');
    for (const { ws } of [large, small]) ws.pause();
    const last = await flood(rig.publish, () => closedCount(rig) > 0);
    for (const { ws } of [large, small]) ws.resume();
    t.is((await large.closed).code, 1013);
    t.regex((await large.closed).reason, /limits\.maxTotalBufferedBytes/);
    t.deepEqual(await small.numbers(last), range(1, last));
  },
);

test.serial('a shared result counts once, and what was read no longer counts', async (t) => {
  const rig = await start(t, { limits: { maxBufferedBytes: 100 * MIB, maxTotalBufferedBytes: 12 * MIB } });
  const sockets = await Promise.all(range(1, 4).map(() => rig.open('ann', 'shared { n text }')));
  await rig.live(4);
  for (let round = 0; round < 3; round++) {
    for (const { ws } of sockets) ws.pause();
    for (const n of range(1, 100)) await rig.publish({ n, text }).then(() => nextTurn());
    for (const { ws } of sockets) ws.resume();
    for (const socket of sockets) t.deepEqual(await socket.numbers(100), range(1, 100));
  }
});

test.serial('whole HTTP responses that are left unread count too', async (t) => {
  const { url, server } = await startHttp(t, { limits: { maxTotalBufferedBytes: 30 * MIB } });
  const unread = [];
  for (const size of [30, 20])
    unread.push((await open(url, `{ big(size: ${size * 1_000_000}) }`)).on('error', () => {}));
  await until(() => server.stats().slowConsumers === 1, 5000);
  await Promise.all(unread.map((response) => once(response.resume(), 'close').catch(() => {})));
  t.deepEqual(
    unread.map(({ complete }) => complete),
    [false, true],
  );
});

for (const name of ['a topic', 'a generator']) {
  test(`events that wait on ${name} are bounded by their weight, over all topics`, async (t) => {
    const held = gate();
    const rig = await start(t, {
      source: SOURCES[name],
      limits: { maxQueuedBytes: MIB },
      probe: () => held.wait(),
    });
    const far = await rig.join('ann', 'plain(topic: "far") { n probe }');
    const near = await rig.join('bob', 'plain(topic: "near") { n probe }');
    const healthy = await rig.join('cy', 'plain(topic: "far") { n }');
    for (const [topic, count] of [
      ['far', 9],
      ['near', 5],
    ])
      for (const n of range(1, count)) await rig.pubsub.publish(topic, { n, text }).then(() => nextTurn());
    held.release();
    t.deepEqual(await near.numbers(5), range(1, 5));
    t.deepEqual(await healthy.numbers(9), range(1, 9));
    const { payload } = (await far.drain()).at(-1);
    t.is(codeOf({ payload }), 'SUBSCRIPTION_OVERFLOW');
    t.regex(payload[0].message, /limits\.maxQueuedBytes/);
  });
}

test.serial('a replay is read in pages, no faster than its client reads', async (t) => {
  const broker = watchedBroker();
  const read = broker.read.bind(broker);
  const pages = [];
  broker.read = (...args) => read(...args).then((page) => (pages.push(page.length), page));
  const rig = await start(t, { broker, history: true });
  const first = await rig.join('ann', 'plain { n }', { resume: true });
  const resume = cursorOf(await first.next());
  await rig.publish(...range(1, 400).map((n) => ({ n, text })));

  const back = await rig.open('ann', 'plain { n text }', { resume });
  back.ws.pause();
  await rig.live(2);
  await sleep(300);
  t.true(pages.reduce((sum, length) => sum + length) < 300);
  back.ws.resume();
  t.deepEqual(await back.numbers(400), range(1, 400));
  t.is(Math.max(...pages), 3);
});

const LATE_SOURCES = {
  async *'subscribes after an await'(pubsub, topic) {
    await nextTurn();
    yield* pubsub.subscribe(topic, { filter: (_, { user }) => user.id === 'ann' });
  },
  async *'subscribes after a yield and an await, and reads by hand'(pubsub, topic) {
    yield { n: 0 };
    await sleep(1);
    const source = pubsub.subscribe(topic);
    for (;;) yield (await source.next()).value;
  },
  async *'subscribes after an await, and never reads'(pubsub, topic) {
    await nextTurn();
    pubsub.subscribe(topic);
    await gate().wait();
    yield;
  },
};

for (const [name, source] of Object.entries(LATE_SOURCES)) {
  test(`a generator that ${name} frees a quiet topic when its client leaves`, async (t) => {
    const rig = await start(t, { source });
    const socket = await rig.join('ann', 'plain { n }');
    await until(() => rig.broker.topics.size === 1);
    socket.ws.terminate();
    await t.notThrowsAsync(until(() => rig.broker.topics.size === 0, 3000));
  });
}

test('a generator that subscribes once its client has left does not wait', async (t) => {
  const held = gate();
  let finished = false;
  const rig = await start(t, {
    async *source(pubsub, topic) {
      await held.wait();
      yield* pubsub.subscribe(topic);
      finished = true;
    },
  });
  (await rig.join('ann', 'plain { n }')).ws.terminate();
  await rig.live(0);
  held.release();
  await until(() => finished, 3000);
  t.is(rig.broker.topics.size, 0);
});

redisTest(
  'a publish that nobody awaits is logged while Redis is down, and one that is awaited rejects',
  async (t) => {
    const redis = await startRedis();
    const broker = redisBroker(redis.url);
    const rig = await start(t, { broker });
    await until(() => broker.healthy);
    await redis.stop();
    await until(() => !broker.healthy);
    for (const n of range(1, 100)) rig.pubsub.publish('t', { n });
    await t.throwsAsync(rig.publish(1), { message: /Redis is unavailable/ });
    t.like(
      rig.logs.filter(({ level }) => level === 'error'),
      [{ message: 'An event could not be published.' }],
    );
  },
);

for (const name of ['a topic', 'a generator']) {
  redisTest(`${name} on a Redis pub/sub that the server was not given gives one warning`, async (t) => {
    const redis = await startRedis();
    const other = createPubSub({ broker: redisBroker(redis.url) });
    t.teardown(() => other.close().then(redis.stop));
    const rig = await start(t, {
      source: (_, topic) => SOURCES[name]?.(other, topic) ?? other.subscribe(topic),
    });
    for (const token of ['ann', 'bob']) await rig.join(token, 'plain { n }');
    t.deepEqual(
      rig.logs.map(({ level, option }) => [level, option]),
      [['warn', 'pubsub']],
    );
  });
}

test.serial('a long fan-out lets other clients in, and keeps its order', async (t) => {
  const spin = () => {
    for (const end = performance.now() + 0.2; performance.now() < end;);
  };
  let doneAtFirstTurn;
  const rig = await start(t, { probe: spin });
  const socket = await rig.join('ann', 'plain { n probe }');
  for (const id of range(2, 500)) socket.subscribe(String(id), 'subscription { note: plain { n probe } }');
  await rig.live(500);
  setImmediate(() => ((doneAtFirstTurn = rig.executions()), rig.publish(2)));
  await rig.publish(1);
  const seen = new Map();
  for (const { id, payload } of await socket.take(1000))
    seen.set(id, `${seen.get(id) ?? ''}${payload.data.note.n}`);
  t.deepEqual([...seen.values()], Array(500).fill('12'));
  t.true(doneAtFirstTurn < 100, `${doneAtFirstTurn} executions`);
});
