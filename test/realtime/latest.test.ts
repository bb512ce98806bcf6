import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { range } from '../support/broker.js';
import { gate, until } from '../support/server.js';
import { codeOf, cursorOf, start } from './fixture.js';

const text = 'x'.repeat(20_000);
const startWith = (t, { latest = ({ n }) => n % 3, filter, ...options } = {}) =>
  start(t, { source: (pubsub, topic) => pubsub.subscribe(topic.split(' '), { latest, filter }), ...options });

async function readUpTo(socket, last) {
  const messages = [];
  while (messages.at(-1)?.payload.data?.note.n !== last) messages.push(await socket.next());
  return messages;
}
const numbersOf = (messages) => messages.flatMap(({ payload }) => payload.data?.note.n ?? []);
const isRising = (numbers) => numbers.every((n, i) => i === 0 || n > numbers[i - 1]);

test.serial(
  'a reader that stops gets the last of each key and is never closed; a fast one gets all',
  async (t) => {
    const rig = await startWith(t, { limits: { maxBufferedBytes: 100_000, stallTimeout: 50 } });
    const [slow, fast] = [
      await rig.join('ann', 'shared { n text }'),
      await rig.join('bob', 'shared { n text }'),
    ];
    slow.ws.pause();
    for (const n of range(1, 600)) {
      await rig.publish({ n, text });
      t.deepEqual(await fast.numbers(1), [n]);
    }
    slow.ws.resume();
    const got = numbersOf(await readUpTo(slow, 600));
    t.true(got.length < 10 && isRising(got), got.join());
    t.deepEqual(got.slice(-3), [598, 599, 600]);
    t.is(rig.executions(), 600);
  },
);

test.serial('a stream that stops reading is not cut off either', async (t) => {
  const rig = await startWith(t, { limits: { maxBufferedBytes: 100_000, stallTimeout: 50 } });
  const stream = await rig.stream('plain { n text }');
  stream.response.pause();
  for (const n of range(1, 1500)) await rig.publish({ n, text }).then(() => nextTurn());
  stream.response.resume();
  await stream.has('"n":1500');
  t.true(stream.numbers().length < 1000 && isRising(stream.numbers()));
  t.deepEqual(stream.numbers().slice(-3), [1498, 1499, 1500]);
});

test.serial('a burst reaches a fast reader whole, through async filters and resolvers', async (t) => {
  const asked = [];
  const rig = await startWith(t, {
    latest: true,
    filter: async ({ n }) => asked.push(n) > 0,
    probe: async () => null,
  });
  const socket = await rig.join('ann', 'plain { n probe }');
  await rig.publish(...range(1, 100));
  t.deepEqual(await socket.numbers(100), range(1, 100));
  t.deepEqual([...new Set(asked)], range(1, 100));
});

/** A reader whose first event is held up until the later ones have had to give way. */
async function startBehind(t, events, options = {}, topic = 't') {
  const held = gate();
  const probe = (context, { n }) => (n === 0 ? held.wait() : context.note);
  const rig = await startWith(t, { history: { size: 12 }, probe, ...options });
  const socket = await rig.join('ann', `plain(topic: "${topic}") { n probe }`, { resume: true });
  await socket.next();
  await rig.pubsub.publish(topic[0], { n: 0 });
  await held.reached;
  for (const [name, n] of events) await rig.pubsub.publish(name, { n });
  await sleep(1000);
  held.release();
  return { rig, socket };
}

test('an event that the filter rejects replaces none, and no cursor passes one that waits', async (t) => {
  const filter = ({ n }, context) => ((context.note = `for ${n}`), n <= 5);
  const { rig, socket } = await startBehind(
    t,
    range(1, 11).map((n) => ['t', n]),
    { filter },
  );
  const messages = await socket.take(5);
  t.deepEqual(numbersOf(messages), [0, 3, 4, 5]);
  t.is(messages[3].payload.data.note.probe, 'for 5');
  t.deepEqual(
    messages.map((message) => parseInt(cursorOf(message).split('.')[1], 36)),
    [1, 4, 5, 6, 12],
  );
  const back = await rig.open('ann', 'plain { n }', { resume: cursorOf(messages[1]) });
  t.deepEqual(await back.numbers(2), [4, 5]);
});

test('`latest: true` keeps the last of each topic', async (t) => {
  const events = [
    ['a', 1],
    ['b', 2],
    ['a', 3],
    ['b', 4],
    ['b', 5],
  ];
  const { socket } = await startBehind(t, events, { latest: true }, 'a b');
  t.deepEqual(await socket.numbers(3), [0, 3, 5]);
});

test('keys that never repeat end in an overflow, not in endless memory', async (t) => {
  const rig = await startWith(t, {
    latest: ({ n }) => n,
    limits: { maxQueuedEvents: 5 },
    probe: () => gate().wait(),
  });
  const socket = await rig.join('ann', 'plain { probe }');
  await rig.publish(...range(1, 10));
  t.is(codeOf(await socket.next()), 'SUBSCRIPTION_OVERFLOW');
});

test('what waits when the pub/sub closes still arrives', async (t) => {
  const held = gate();
  const rig = await startWith(t, { probe: () => held.wait() });
  const socket = await rig.join('ann', 'plain { n probe }');
  await rig.publish(1, 2);
  await rig.pubsub.close();
  await nextTurn();
  held.release();
  t.deepEqual(await socket.numbers(2), [1, 2]);
  t.is((await socket.next()).type, 'complete');
});

for (const [code, latest] of Object.entries({
  INTERNAL_SERVER_ERROR: (event) => event.no.such,
  EXECUTION_TIMEOUT: () => gate().wait(),
})) {
  for (const filter of [undefined, () => true]) {
    test(`a key function ends its subscription with ${code}${filter ? ', behind a filter' : ''}`, async (t) => {
      const rig = await startWith(t, { latest, filter, limits: { executionTimeout: 100 } });
      const socket = await rig.join('ann', 'plain { n }');
      await rig.publish(1);
      const message = await socket.next();
      t.deepEqual([message.type, codeOf(message)], ['error', code]);
      await until(() => rig.broker.topics.size === 0);
    });
  }
}
