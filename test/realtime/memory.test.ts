import test from 'ava';
import { createPubSub } from '../../lib/index.js';
import { range } from '../support/broker.js';
import { gate, heapUsed, until } from '../support/server.js';
import { start, watchedBroker } from './fixture.js';

const collected = (condition) => until(async () => (await heapUsed(), condition()), 10_000);

async function memoryUsed() {
  return (await heapUsed()) + process.memoryUsage().arrayBuffers;
}

test.serial(
  'a source that is dropped, unread or after a read, frees its topic; one that waits does not',
  async (t) => {
    const broker = watchedBroker();
    const pubsub = createPubSub({ broker });
    pubsub.subscribe('unread');
    await Promise.all([pubsub.subscribe('once').next(), pubsub.publish('once', 1)]);
    const waiting = pubsub.subscribe('waiting').next();
    await collected(() => broker.topics.size <= 1);
    await heapUsed();
    await pubsub.publish('waiting', 2);
    t.deepEqual(await waiting, { done: false, value: 2 });
  },
);

test.serial('a resolver that subscribes after an await and throws leaves no listener for long', async (t) => {
  const rig = await start(t, {
    async source(pubsub, topic) {
      await null;
      pubsub.subscribe(topic);
      throw new Error('No.');
    },
  });
  t.is((await (await rig.open('ann', 'plain { n }')).next()).type, 'error');
  await collected(() => rig.broker.topics.size === 0);
});

test.serial('an event is freed once every subscriber has passed it', async (t) => {
  const rig = await start(t);
  const sockets = [await rig.join('ann', 'shared { n }'), await rig.join('bob', 'shared { n }')];
  const event = new WeakRef({ n: 1 });
  await rig.publish(event.deref());
  for (const socket of sockets) t.deepEqual(await socket.numbers(1), [1]);
  await collected(() => event.deref() === undefined);
});

for (const [name, options] of Object.entries({
  'a filter': { filter: ({ n }) => n === 0 },
  'an async filter': { filter: async ({ n }) => n === 0 },
  'a filter in a generator': {
    async *source(pubsub, topic) {
      yield* pubsub.subscribe(topic, { filter: ({ n }) => n === 0 });
    },
  },
})) {
  test.serial(`the heap stays flat while ${name} rejects 100,000 events`, async (t) => {
    const rig = await start(t, options);
    const socket = await rig.join('ann', 'plain { n }');
    async function reject(count) {
      for (let n = 1; n <= count; n++) await rig.pubsub.publish('t', { n });
      await rig.publish(0);
      t.deepEqual(await socket.numbers(1), [0]);
      return heapUsed();
    }
    const before = await reject(2000);
    const growth = (await reject(100_000)) - before;
    t.true(growth < 1_500_000, `It grew by ${growth} bytes.`);
  });
}

test.serial('a subscriber that lags does not pin the results of groups of one', async (t) => {
  const rig = await start(t, { filter: (_, { user }) => user.id === 'ann' || gate().wait() });
  await rig.join('bob', 'plain { n }');
  const ann = await rig.join('ann', 'shared { text }');
  const text = 'x'.repeat(20_000);
  const before = await memoryUsed();
  for (let round = 0; round < 10; round++) {
    await rig.publish(...Array(50).fill({ text }));
    await ann.take(50);
  }
  const growth = (await memoryUsed()) - before;
  t.true(growth < 5_000_000, `It grew by ${growth} bytes.`);
});

test.serial('topics and groups that nobody uses any more leave nothing behind', async (t) => {
  const rig = await start(t, { history: { ttl: 20 } });
  const socket = await rig.join('ann', 'plain { n }');
  const query = 'subscription ($topic: String) { shared(topic: $topic) { n } }';
  let last;
  async function churn(round) {
    const topics = range(1, 500).map((i) => `${round} ${i} ${'x'.repeat(1000)}`);
    topics.forEach((topic, id) =>
      socket.subscribe(`s${id}`, { query, variables: { topic }, extensions: { resume: true } }),
    );
    await socket.take(500);
    last = new WeakRef({ n: 1 });
    await Promise.all(topics.map((topic) => rig.pubsub.publish(topic, last.deref())));
    await socket.take(500);
    topics.forEach((_, id) => socket.send({ id: `s${id}`, type: 'complete' }));
    await rig.live(1);
  }
  await churn(0);
  await collected(() => last.deref() === undefined);
  const before = await heapUsed();
  for (const round of range(1, 8)) await churn(round);
  t.deepEqual([...rig.broker.topics], ['t']);
  // The names alone come to 4 MB.
  await until(async () => (await heapUsed()) - before < 2_000_000, 10_000);
});
