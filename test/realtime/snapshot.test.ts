import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { createPubSub } from '../../lib/index.js';
import { streams } from '../auth/transports.js';
import { range } from '../support/broker.js';
import { gate, until } from '../support/server.js';
import { breakableBroker, codeOf, cursorOf, start } from './fixture.js';

function startWith(t, snapshot, { filter, ...options } = {}) {
  return start(t, { source: (pubsub, topic) => pubsub.subscribe(topic, { snapshot, filter }), ...options });
}

/** A snapshot's note as `[n]`, any other as `n`. */
const brief = ({ payload }) => (payload.extensions?.snapshot ? [payload.data.note.n] : payload.data?.note.n);
const briefs = async (socket, count) => (await socket.take(count)).map(brief);

for (const [name, subscribe] of Object.entries(streams)) {
  test(`the snapshot comes first and marked, then all that was published since the join (${name})`, async (t) => {
    const loading = gate();
    const rig = await startWith(t, loading.wait, { history: true, filter: ({ n }) => n > 0 });
    const results = subscribe(t, rig, undefined, {
      query: 'subscription { shared { n } }',
      extensions: { resume: true },
    });
    t.deepEqual((await results.next()).value, { extensions: { cursor: null, startsWithState: true } });
    await loading.reached;
    await rig.publish(1);
    loading.release({ n: 0 });
    const [first, second] = [(await results.next()).value, (await results.next()).value];
    t.deepEqual(first, {
      data: { shared: { n: 0 } },
      extensions: { snapshot: true, cursor: first.extensions.cursor },
    });
    t.regex(first.extensions.cursor, /^1\.0\./);
    t.deepEqual(second, { data: { shared: { n: 1 } }, extensions: { cursor: second.extensions.cursor } });
  });
}

test('under @shared each viewer gets a snapshot of their own, and events are still shared', async (t) => {
  const rig = await startWith(t, ({ user }) => ({ n: 0, text: user.id }));
  const sockets = [await rig.join('ann', 'shared { n text }'), await rig.join('bob', 'shared { n text }')];
  await rig.publish(1);
  t.deepEqual(await sockets[0].notes(2), [
    { n: 0, text: 'ann' },
    { n: 1, text: null },
  ]);
  t.deepEqual(await sockets[1].notes(2), [
    { n: 0, text: 'bob' },
    { n: 1, text: null },
  ]);
  t.is(rig.executions(), 3);
  t.deepEqual(rig.logs, []);
});

test('a good cursor resumes with no snapshot, and any other gives one', async (t) => {
  const rig = await startWith(t, () => ({ n: 0 }), { history: { size: 3 } });
  const first = await rig.join('ann', 'plain { n }', { resume: true });
  const resume = cursorOf((await first.take(2))[1]);
  await rig.publish(1, 2);
  t.deepEqual(await briefs(await rig.open('ann', 'plain { n }', { resume }), 2), [1, 2]);
  t.deepEqual(await briefs(await rig.open('bob', 'plain { n }', { resume }), 2), [undefined, [0]]);
  await rig.publish(3, 4);
  const late = await rig.open('ann', 'plain { n }', { resume });
  t.deepEqual(await briefs(late, 2), [undefined, [0]]);
  await rig.publish(5);
  t.deepEqual(await briefs(late, 1), [5]);
  t.is(rig.server.stats().subscriptions, 4);
});

test('a gap in the broker gives a new snapshot, after the topic is joined again', async (t) => {
  let n = 0;
  const rig = await startWith(t, () => ({ n }), { broker: breakableBroker() });
  const socket = await rig.join('ann', 'plain { n }');
  t.deepEqual(await briefs(socket, 1), [[0]]);
  rig.broker.fail();
  await rig.publish((n = 1));
  await nextTurn();
  rig.broker.heal();
  t.deepEqual(await briefs(socket, 1), [[1]]);
  await rig.publish(2);
  t.deepEqual(await briefs(socket, 1), [2]);
});

test('so does falling too far behind', async (t) => {
  const held = gate();
  let n = 0;
  const rig = await startWith(t, () => ({ n }), {
    limits: { maxQueuedEvents: 5 },
    probe: (_, note) => (note.n === 1 ? held.wait() : null),
  });
  const socket = await rig.join('ann', 'plain { n probe }');
  await socket.next();
  while (n < 7) await rig.publish(++n).then(() => nextTurn());
  held.release();
  t.deepEqual(await briefs(socket, 2), [1, [7]]);
  await rig.publish(8);
  t.deepEqual(await briefs(socket, 1), [8]);
});

test('so do new rights, but not a new token with the same ones', async (t) => {
  const rig = await startWith(t, ({ user }) => ({ n: user.roles.length }));
  const socket = await rig.join('ann', 'plain { n }');
  await socket.next();
  t.deepEqual([...(await socket.refresh('ann')), ...(await socket.drain())], []);
  socket.send({ type: 'ping', payload: { token: 'ann:admin' } });
  t.deepEqual((await briefs(socket, 2)).filter(Boolean), [[1]]);
});

test('so does a cursor from before the rights changed, and one from after does not', async (t) => {
  const rig = await startWith(t, () => ({ n: 0 }), { history: true });
  const socket = await rig.join('ann', 'plain { n }', { resume: true });
  const before = cursorOf((await socket.take(2))[1]);
  socket.send({ type: 'ping', payload: { token: 'ann:a:b' } });
  const after = cursorOf((await socket.take(2)).find(({ type }) => type === 'next'));
  await rig.publish(1);
  t.deepEqual(await briefs(await rig.open('ann:b:a', 'plain { n }', { resume: before }), 2), [
    undefined,
    [0],
  ]);
  t.deepEqual(await briefs(await rig.open('ann:b:a', 'plain { n }', { resume: after }), 1), [1]);
});

for (const [fault, code, fail] of [
  ['throws', 'INTERNAL_SERVER_ERROR', () => Promise.reject(new Error('No database.'))],
  ['never settles', 'EXECUTION_TIMEOUT', () => gate().wait()],
]) {
  test(`a snapshot that ${fault} ends that subscription alone`, async (t) => {
    const snapshot = ({ user }) => (user.id === 'ann' ? fail() : { n: 0 });
    const rig = await startWith(t, snapshot, { limits: { executionTimeout: 200 } });
    const [ann, bob] = [await rig.open('ann', 'shared { n }'), await rig.open('bob', 'shared { n }')];
    const message = await ann.next();
    t.deepEqual([message.type, codeOf(message)], ['error', code]);
    await rig.live(1);
    await rig.publish(1);
    t.deepEqual(await briefs(bob, 2), [[0], 1]);
  });
}

test('`ready` waits for the broker, and rejects if it cannot be reached', async (t) => {
  const listeners = [];
  const broker = Object.assign(breakableBroker(), { subscribe: (_, listener) => listeners.push(listener) });
  const pubsub = createPubSub({ broker });
  const source = pubsub.subscribe(['a', 'b'], { snapshot: () => 'state' });
  let isReady = false;
  source.ready.then(() => (isReady = true));
  for (const listener of listeners) {
    await nextTurn();
    t.false(isReady);
    listener.start({ epoch: 'e', offset: 0, key: 'k' });
  }
  await until(() => isReady);
  for (const n of range(1, 2)) listeners[2 - n].event(n);
  for (const value of ['state', 1, 2]) t.deepEqual(await source.next(), { done: false, value });

  const { ready } = pubsub.subscribe('c');
  listeners[2].lost();
  t.is((await t.throwsAsync(ready)).extensions.code, 'BROKER_UNAVAILABLE');
});
