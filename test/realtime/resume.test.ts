import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { range } from '../support/broker.js';
import { gate, until } from '../support/server.js';
import { codeOf, cursorOf, start, watchedBroker } from './fixture.js';

const N = 'shared { n }';

/** The first cursor of a subscriber who then leaves. */
async function visit(rig, token, selection = N) {
  const socket = await rig.open(token, selection, { resume: true });
  const cursor = cursorOf(await socket.next());
  socket.send({ id: '1', type: 'complete' });
  await socket.drain();
  return cursor;
}

async function refusal(rig, token, resume, selection = N) {
  const socket = await rig.open(token, selection, { resume });
  const [message, ...rest] = [await socket.next(), ...(await socket.drain())];
  return message.type === 'error' && rest.length === 0 ? codeOf(message) : [message, ...rest];
}

for (const msgpack of [false, true]) {
  test(`${msgpack ? 'MessagePack' : 'JSON'}: each cursor replays what came after it, then goes on live`, async (t) => {
    const rig = await start(t, { history: true });
    const other = await rig.join('bob', N, { msgpack });
    await rig.publish(0);
    const ann = await rig.join('ann', N, { resume: true, msgpack });
    await rig.publish(1, 2, 3);
    const messages = await ann.take(4);
    t.deepEqual(messages[0].payload, { extensions: { cursor: cursorOf(messages[0]) } });
    t.deepEqual((await other.take(4))[3].payload, { data: { note: { n: 3 } } });
    t.is(rig.executions(), 4);

    const resumed = [];
    for (const message of messages)
      resumed.push(await rig.join('ann', N, { resume: cursorOf(message), msgpack }));
    await rig.publish(4);
    messages.push(await ann.next());
    for (const [i, socket] of resumed.entries()) {
      t.deepEqual([...(await socket.take(4 - i)), ...(await socket.drain())], messages.slice(i + 1));
    }
  });
}

test('what is published during a replay follows it, with no gap or repeat', async (t) => {
  const held = gate();
  const rig = await start(t, { history: true, probe: (_, { n }) => (n === 2 ? held.wait() : null) });
  const resume = await visit(rig, 'ann');
  await rig.publish(1, 2, 3);
  const socket = await rig.open('ann', 'shared { n probe }', { resume });
  await held.reached;
  await rig.publish(4, 5);
  held.release();
  t.deepEqual(await socket.numbers(5), range(1, 5));
  t.deepEqual(await socket.drain(), []);
});

test('a node that is behind the cursor skips what the client already has', async (t) => {
  const broker = watchedBroker();
  const { subscribe } = broker;
  const late = [];
  const rig = await start(t, { history: true, broker });
  const ahead = await rig.open('ann', N, { resume: true });
  await ahead.next();
  await rig.publish(1, 2);
  const resume = cursorOf((await ahead.take(2))[1]);
  ahead.ws.terminate();
  await rig.live(0);

  broker.subscribe = (topic, listener) =>
    subscribe(topic, { start: (head) => (late.push(listener), listener.start({ ...head, offset: 0 })) });
  const socket = await rig.join('ann', N, { resume });
  for (const n of [1, 2, 3]) late[0].event({ n });
  t.deepEqual(await socket.numbers(1), [3]);
});

test('an altered, borrowed or foreign cursor replays nothing', async (t) => {
  const [rig, elsewhere] = [await start(t, { history: true }), await start(t, { history: true })];
  const early = await visit(rig, 'bob');
  await rig.publish(1);
  const cursor = await visit(rig, 'ann');
  await rig.publish(2);
  const spliced = [...early.split('.').slice(0, 3), ...cursor.split('.').slice(3)].join('.');
  const altered = [...cursor].map(
    (old, at) => cursor.slice(0, at) + (old === '0' ? '2' : '0') + cursor.slice(at + 1),
  );
  const refusals = await Promise.all([
    ...[...altered, '', early, spliced].map((resume) => refusal(rig, 'ann', resume)),
    refusal(rig, 'bob', cursor),
    refusal(rig, undefined, cursor),
    refusal(rig, 'ann', cursor, 'shared(topic: "u") { n }'),
    refusal(elsewhere, 'ann', cursor),
  ]);
  t.deepEqual([...new Set(refusals)], ['EVENTS_LOST']);
  t.is(rig.executions(), 0);
  t.like(rig.server.stats(), { subscriptions: 0, operations: 0 });
  t.is(rig.broker.topics.size, 0);
});

test('a cursor reaches back exactly as far as the history', async (t) => {
  const rig = await start(t, { history: { size: 3 } });
  const resume = await visit(rig, 'ann');
  await rig.publish(1, 2, 3);
  t.deepEqual(await (await rig.open('ann', N, { resume })).numbers(3), [1, 2, 3]);
  await rig.publish(4);
  t.is(await refusal(rig, 'ann', resume), 'EVENTS_LOST');
});

test('events age out, but a subscriber on a quiet topic does not', async (t) => {
  const rig = await start(t, { history: { ttl: 30 } });
  const stale = await visit(rig, 'ann', 'shared(topic: "u") { n }');
  const socket = await rig.join('ann', N, { resume: true });
  await rig.publish(1);
  const [before, after] = (await socket.take(2)).map(cursorOf);
  // Time itself is under test, and longer does no harm.
  await sleep(60);
  t.is(await refusal(rig, 'ann', before), 'EVENTS_LOST');
  t.is(await refusal(rig, 'ann', stale, 'shared(topic: "u") { n }'), 'EVENTS_LOST');
  const back = await rig.join('ann', N, { resume: after });
  await rig.publish(2);
  t.deepEqual(await back.numbers(1), [2]);
});

test('a filter that has been quiet for more events than the history holds still resumes', async (t) => {
  const rig = await start(t, { history: { size: 40 }, filter: ({ n }) => n > 105 });
  const socket = await rig.join('ann', N, { resume: true });
  const plain = await rig.join('bob', N);
  await rig.publish(...range(1, 105));
  const messages = await socket.drain();
  t.true(messages.length < 20);
  t.true(messages.every(({ payload }) => Object.keys(payload).join() === 'extensions'));
  t.deepEqual(await plain.drain(), []);
  socket.ws.terminate();
  await rig.publish(...range(106, 130));
  const back = await rig.open('ann', N, { resume: cursorOf(messages.at(-1)) });
  await until(() => back.inbox.at(-1)?.payload.data?.note.n === 130);
  t.deepEqual(
    back.inbox.flatMap(({ payload }) => payload.data?.note.n ?? []),
    range(106, 130),
  );
});

test('a filter that has been quiet for longer than the history lasts still resumes', async (t) => {
  const rig = await start(t, { history: { ttl: 100 }, filter: async ({ n }) => n > 1 });
  const socket = await rig.join('ann', N, { resume: true });
  await rig.publish(1);
  const [first, renewed] = (await socket.take(2)).map(cursorOf);
  await sleep(120);
  t.is(await refusal(rig, 'ann', first), 'EVENTS_LOST');
  const back = await rig.join('ann', N, { resume: renewed });
  await rig.publish(2);
  t.deepEqual(await back.numbers(1), [2]);
});

test("a replay runs under today's roles, filter and policies", async (t) => {
  const rig = await start(t, {
    history: true,
    filter: ({ n }, { user }) => n !== 1 || user.roles.includes('admin'),
    ask: ({ user, parent }) => parent?.n !== 2 || user.roles.includes('admin'),
  });
  const resume = await visit(rig, 'ann:admin', 'staff { n }');
  await rig.publish(...range(1, 3).map((n) => ({ n, secret: 's' })));
  t.is(await refusal(rig, 'ann', resume, 'staff { n }'), 'AUTH_NOT_AUTHORIZED');
  const socket = await rig.open('ann', 'asked { n secret }', { resume });
  t.deepEqual(await socket.notes(2), [null, { n: 3, secret: null }]);
});

async function* generator(pubsub, topic) {
  yield* pubsub.subscribe(topic);
}

for (const [name, options] of [
  ['with history off', {}],
  ['from a generator', { history: true, source: generator }],
]) {
  test(`${name}, the first cursor is null and no other follows`, async (t) => {
    const rig = await start(t, options);
    t.is(await refusal(rig, 'ann', 'any cursor'), 'EVENTS_LOST');
    const socket = await rig.join('ann', N, { resume: true });
    await rig.publish(1);
    t.deepEqual(
      (await socket.take(2)).map(({ payload }) => payload),
      [{ extensions: { cursor: null } }, { data: { note: { n: 1 } } }],
    );
  });
}

test('a history that cannot be read leaves the cursor good', async (t) => {
  const rig = await start(t, { history: true });
  const resume = await visit(rig, 'ann');
  await rig.publish(1);
  rig.broker.read = () => Promise.reject(new Error('down'));
  t.is(await refusal(rig, 'ann', resume), 'BROKER_UNAVAILABLE');
  delete rig.broker.read;
  t.deepEqual(await (await rig.open('ann', N, { resume })).numbers(1), [1]);
});

test('"resume" must be a boolean or a string', async (t) => {
  const rig = await start(t, { history: true });
  for (const resume of [0, 1, {}, ['cursor']]) t.is(await refusal(rig, 'ann', resume), 'BAD_REQUEST');
});
