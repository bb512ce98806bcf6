import { setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { GraphQLError } from 'graphql';
import { range } from '../support/broker.js';
import { gate, until } from '../support/server.js';
import { startLive } from './live-fixture.js';

const refresh = (socket, token) => socket.send({ type: 'ping', payload: { token } });
const within = (ms, promise) => Promise.race([promise, sleep(ms, 'nothing came', { ref: false })]);

test('a group has one execution at a time, while members join and the state changes', async (t) => {
  let running = 0;
  let most = 0;
  const rig = await startLive(t, {
    async read({ value }) {
      most = Math.max(most, ++running);
      await sleep(30);
      running--;
      return value;
    },
  });
  const sockets = [];
  for (const value of range(1, 20)) {
    sockets.push(await rig.join('shared'));
    await rig.set(value);
  }
  for (const socket of sockets) while ((await socket.values(1))[0] !== 20);
  t.is(most, 1);
});

test('steady changes starve no member of a group', async (t) => {
  const rig = await startLive(t, { read: ({ value }) => sleep(10, value) });
  const timer = setInterval(() => rig.set(rig.state.value + 1), 1);
  t.teardown(() => clearInterval(timer));
  const socket = await rig.join('shared', undefined, 200);
  const counts = new Map();
  while (counts.size < 200 || Math.min(...counts.values()) < 3) {
    const { id } = await socket.next();
    counts.set(id, (counts.get(id) ?? 0) + 1);
  }
  t.true(Math.max(...counts.values()) < 50);
});

for (const name of ['own', 'shared']) {
  for (const [fault, fail] of [
    ['throws', () => Promise.reject(new Error('No database.'))],
    ['outlasts its time', () => gate().wait()],
  ]) {
    test(`a resolver that ${fault} is tried again, at growing intervals (${name})`, async (t) => {
      const times = [];
      const rig = await startLive(t, {
        limits: { executionTimeout: 100 },
        read: () => (times.push(performance.now()) < 3 ? fail() : 'mended'),
      });
      const socket = await rig.join(name);
      t.deepEqual(await within(10_000, socket.values(2)), [fault === 'throws' ? null : undefined, 'mended']);
      t.true(times[1] - times[0] >= 250 && times[2] - times[1] >= 500, times.join());
    });
  }
}

test('one retry serves a whole group', async (t) => {
  const rig = await startLive(t, { read: ({ value }) => (value === 1 ? new Error('No database.') : value) });
  const socket = await rig.join('shared', undefined, 50);
  await socket.values(50);
  await rig.set(1);
  await socket.values(50);
  const before = rig.state.executions;
  rig.state.value = 2;
  t.deepEqual(await within(10_000, socket.values(50)), Array(50).fill(2));
  t.is(rig.state.executions, before + 1);
});

test('a GraphQLError is an answer, and is not tried again', async (t) => {
  const rig = await startLive(t, { read: () => new GraphQLError('No such board.') });
  await (await rig.join()).values(1);
  await sleep(500);
  t.is(rig.state.executions, 1);
});

test('results are compared as onResult leaves them', async (t) => {
  let show = () => 'hidden';
  const onResult = (_, __, { data }) => ({ data: { it: show(data.it) } });
  const rig = await startLive(t, { socketInterceptors: [{ onResult }] });
  const socket = await rig.join('shared');
  t.deepEqual(await socket.values(1), ['hidden']);
  await rig.set(1);
  await until(() => rig.state.executions === 2);
  t.deepEqual(await socket.drain(), []);
  show = (value) => value;
  await rig.set(1);
  t.deepEqual(await within(5000, socket.values(1)), [1]);
});

test('new rights give a member a new result, although the group has an older one', async (t) => {
  const rig = await startLive(t);
  const [ann] = [await rig.join('shared', 'ann'), await rig.join('shared', 'bob')];
  await ann.values(1);
  rig.state.value = 1;
  refresh(ann, 'ann:admin');
  t.deepEqual(await within(5000, ann.values(2)), [undefined, 1]);
});

test('a live field follows the topics of its new rights, and the old signal aborts', async (t) => {
  const signals = [];
  const rig = await startLive(t, {
    topics: ({ user, signal }) => (signals.push(signal), user.roles),
    read: ({ value }, { user }) => `${user.roles} ${value}`,
  });
  const ann = await rig.join('own', 'ann:red');
  t.deepEqual(await ann.values(1), ['red 0']);
  refresh(ann, 'ann:blue');
  t.deepEqual((await ann.values(2)).filter(Boolean), ['blue 0']);
  t.deepEqual([...rig.broker.topics], ['blue']);
  t.deepEqual([signals[0].aborted, signals[1].aborted], [true, false]);
  await rig.set(1, 'blue');
  t.deepEqual(await ann.values(1), ['blue 1']);
  ann.ws.terminate();
  await until(() => signals[1].aborted);
});

test('a new token with the same rights aborts no signal', async (t) => {
  const signals = [];
  const rig = await startLive(t, { topics: ({ signal }) => (signals.push(signal), 'a') });
  const ann = await rig.join('own', 'ann');
  await ann.values(1);
  refresh(ann, 'ann');
  await ann.next();
  t.like(signals, { length: 1, 0: { aborted: false } });
});
