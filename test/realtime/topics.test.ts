import test from 'ava';
import { JointCursorSigner } from '../../lib/pubsub/cursor.js';
import { redisBroker } from '../../lib/redis/index.js';
import { range } from '../support/broker.js';
import { redisTest, startRedis } from '../support/redis.js';
import { until } from '../support/server.js';
import { breakableBroker, codeOf, cursorOf, start } from './fixture.js';

const startWith = (t, { filter, ...options } = {}) =>
  start(t, {
    history: true,
    source: (pubsub, topic) => pubsub.subscribe(topic.split(' '), { filter }),
    ...options,
  });

/** Publishes each number to the topic that its remainder picks. */
async function deal({ pubsub }, topics, numbers) {
  for (const n of numbers) await pubsub.publish(topics[n % topics.length], { n });
}

test('several topics are one subscription, which is shared whatever their order', async (t) => {
  const filter = ({ n }, _, topic) => topic !== 'c' || n > 3;
  const rig = await start(t, { source: (pubsub, _, { user }) => pubsub.subscribe([...user.id], { filter }) });
  const sockets = [await rig.join('abc', 'shared { n }'), await rig.join('cbaa', 'shared { n }')];
  await Promise.all(range(1, 6).map((n) => deal(rig, 'abc', [n])));
  for (const socket of sockets) t.deepEqual(await socket.numbers(5), [1, 3, 4, 5, 6]);
  t.is(rig.executions(), 5);
  for (const { ws } of sockets) ws.terminate();
  await until(() => rig.broker.topics.size === 0);
});

test('a gap in one of them ends it', async (t) => {
  const rig = await startWith(t, { broker: breakableBroker() });
  const socket = await rig.join('ann', 'plain(topic: "a b") { n }');
  rig.broker.lose('b');
  t.is(codeOf(await socket.next()), 'EVENTS_LOST');
  t.is(rig.broker.topics.size, 0);
});

test('an array of one topic keeps format 1', async (t) => {
  const rig = await startWith(t);
  t.regex(cursorOf(await (await rig.open('ann', 'plain { n }', { resume: true })).next()), /^1\./);
});

for (const msgpack of [false, true]) {
  test(`100 topics resume, for their own user and topics alone${msgpack ? ', in MessagePack' : ''}`, async (t) => {
    const topics = range(1, 100).map(String);
    const field = (names) => `plain(topic: "${names.join(' ')}") { n }`;
    const rig = await startWith(t);
    const first = await rig.join('ann', field(topics), { resume: true, msgpack });
    await deal(rig, topics, range(1, 3700));
    const resume = cursorOf((await first.take(3651)).at(-1));
    t.regex(resume, /^2\.[\w.-]{256,}$/);
    const back = await rig.open('ann', field(topics.toReversed()), { resume, msgpack });
    t.deepEqual((await back.numbers(50)).sort(), range(3651, 3700));
    for (const [token, names] of [
      ['bob', topics],
      ['ann', topics.with(0, 'another')],
      ['ann', ['1']],
    ])
      t.is(codeOf(await (await rig.open(token, field(names), { resume })).next()), 'EVENTS_LOST');
  });
}

redisTest('they resume on another node, with no gap or repeat in any of them', async (t) => {
  const redis = await startRedis();
  t.teardown(() => redis.stop());
  const nodes = [
    await startWith(t, { broker: redisBroker(redis.url) }),
    await startWith(t, { broker: redisBroker(redis.url) }),
  ];
  const got = [];
  let resume = true;
  for (const round of range(0, 5)) {
    const socket = await nodes[round % 2].open('ann', 'plain(topic: "a b c") { n }', { resume });
    if (round === 0) await socket.next();
    await deal(nodes[0], 'abc', range(round * 20 + 1, round * 20 + 20));
    const messages = await socket.take(round === 5 ? 120 - got.length : 13);
    got.push(...messages.map(({ payload }) => payload.data.note.n));
    resume = cursorOf(messages.at(-1));
    socket.ws.terminate();
  }
  for (const rest of [0, 1, 2]) {
    const ofTopic = (n) => n % 3 === rest;
    t.deepEqual(got.filter(ofTopic), range(1, 120).filter(ofTopic));
  }
});

const HEADS = [
  { epoch: '0123456789abcdef', key: 'a key' },
  { epoch: 'fedcba9876543210', key: 'another key' },
];
const signer = new JointCursorSigner(['price:é', 'price:z'], HEADS, { id: 'ann', roles: [], claims: {} });
const SAMPLE = '2.zz-0.XGTV2ATcQzU044pNYzyW32';

// Clients keep cursors across a release. This must verify for as long as version 2 is read.
test('version 2 cursors are read, and no character of one can be changed', (t) => {
  t.deepEqual(signer.read(SAMPLE), [1295, 0]);
  for (const at of range(0, SAMPLE.length - 1))
    t.is(signer.read([...SAMPLE].with(at, SAMPLE[at] === '1' ? '3' : '1').join('')), undefined);
});
