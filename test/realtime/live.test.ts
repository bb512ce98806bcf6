import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { createPubSub } from '../../lib/index.js';
import { streams } from '../auth/transports.js';
import { settled } from '../http/fixture.js';
import { range } from '../support/broker.js';
import { gate, until } from '../support/server.js';
import { breakableBroker } from './fixture.js';
import { startLive as start } from './live-fixture.js';

for (const [name, subscribe] of Object.entries(streams)) {
  test(`the state comes at once, and again after an event of any topic (${name})`, async (t) => {
    const rig = await start(t);
    const results = subscribe(t, rig, undefined, { query: 'subscription { own }' });
    t.deepEqual((await results.next()).value, { data: { own: 0 } });
    for (const [value, topic] of [
      [1, 'a'],
      [2, 'b'],
    ]) {
      await rig.set(value, topic);
      t.deepEqual((await results.next()).value, { data: { own: value } });
    }
    t.deepEqual([...rig.state.parents], [undefined]);
  });
}

test('1,000 members and 1,000 invalidations cause a handful of executions, and no repeat', async (t) => {
  const rig = await start(t, { read: async ({ value }) => (await nextTurn(), value) });
  const socket = await rig.join('shared', undefined, 1000);
  t.deepEqual(await socket.values(1000), Array(1000).fill(0));
  t.is(rig.state.executions, 1);

  for (const value of range(1, 1000)) await rig.set(value);
  t.deepEqual(await socket.values(1000), Array(1000).fill(1000));
  for (let i = 0; i < 1000; i++) await rig.set(1000);
  const executions = await settled(() => rig.state.executions);
  t.true(executions >= 3 && executions <= 5, `${executions} executions`);
  t.deepEqual(await socket.drain(), []);
});

test('events during an execution cause exactly one more', async (t) => {
  const held = gate();
  const rig = await start(t, { read: ({ value }) => (value === 1 ? held.wait().then(() => value) : value) });
  const socket = await rig.join();
  await socket.values(1);
  await rig.set(1);
  await held.reached;
  for (const value of [2, 3, 4]) await rig.set(value).then(() => nextTurn());
  held.release();
  t.deepEqual(await socket.values(2), [1, 4]);
  t.is(await settled(() => rig.state.executions), 3);
});

test('one throttle holds for a whole group, whenever its members joined', async (t) => {
  const times = [];
  const rig = await start(t, {
    live: { throttle: 100 },
    read: ({ value }) => (times.push(performance.now()), value),
  });
  const sockets = [];
  for (let i = 0; i < 3; i++) {
    sockets.push(await rig.join('shared'));
    await sockets[i].values(1).then(() => sleep(30));
  }
  for (const value of range(1, 40)) await rig.set(value).then(() => sleep(10));
  for (const socket of sockets) while ((await socket.values(1))[0] !== 40);
  t.true(times.length > 2);
  for (let i = 1; i < times.length; i++) t.true(times[i] - times[i - 1] >= 100, times.join());
});

for (const name of ['own', 'shared']) {
  // Serial, since another test's work would lengthen the wait.
  test.serial(`a slow start of an execution does not shorten the throttle (${name})`, async (t) => {
    const times = [];
    const rig = await start(t, {
      live: { throttle: 100 },
      read({ value }) {
        // As a compile or a garbage collection does, just before the resolver.
        if (value === 1) for (const end = performance.now() + 60; performance.now() < end;);
        times.push(performance.now());
        return value;
      },
    });
    const socket = await rig.join(name);
    await socket.values(1);
    for (const value of [1, 2]) {
      await rig.set(value);
      t.deepEqual(await socket.values(1), [value]);
    }
    t.true(times[2] - times[1] >= 100, times.join());
  });
}

test('a joiner gets no result that failed, and none that is out of date', async (t) => {
  const rig = await start(t, {
    live: { throttle: 60_000 },
    read: ({ value, executions }) => (executions === 1 ? new Error('A passing fault.') : value),
  });
  t.deepEqual(await (await rig.join('shared')).values(1), [null]);
  t.deepEqual(await (await rig.join('shared')).values(1), [0]);
  await rig.set(1);
  t.deepEqual(await (await rig.join('shared')).values(1), [1]);
});

test('a look at the viewer gives each their own state, and new rights give a new one', async (t) => {
  const rig = await start(t, { read: ({ value }, { user }) => [value, user.id, ...user.roles].join() });
  const [ann, bob] = [await rig.join('shared', 'ann'), await rig.join('shared', 'bob')];
  t.deepEqual([await ann.values(1), await bob.values(1)], [['0,ann'], ['0,bob']]);
  ann.send({ type: 'ping', payload: { token: 'ann:admin' } });
  t.deepEqual((await ann.values(2)).filter(Boolean), ['0,ann,admin']);
  await rig.set(1);
  t.deepEqual([await ann.values(1), await bob.values(1)], [['1,ann,admin'], ['1,bob']]);
});

test('a filter decides which events count', async (t) => {
  const rig = await start(t, { live: { filter: async (_, { user }, topic) => topic === user.id } });
  const socket = await rig.join('own', 'b');
  await socket.values(1);
  await rig.set(1, 'a');
  t.is(await settled(() => rig.state.executions), 1);
  await rig.set(2, 'b');
  t.deepEqual(await socket.values(1), [2]);
});

test('a gap in the broker causes an execution, once the topic can be joined again', async (t) => {
  const rig = await start(t);
  const socket = await rig.join('shared');
  await socket.values(1);
  rig.broker.fail();
  await rig.set(1);
  await sleep(20);
  rig.broker.heal();
  t.deepEqual(await socket.values(1), [1]);
  await rig.set(2);
  t.deepEqual(await socket.values(1), [2]);
});

test('so does a gap that comes while it joins', async (t) => {
  const subscribe = async () => {
    const source = rig.pubsub.live(['a', 'b']);
    await source.ready;
    rig.broker.lose('a');
    return source;
  };
  const rig = await start(t, {
    resolvers: { Subscription: { own: { subscribe, resolve: () => rig.state.value } } },
  });
  const socket = await rig.join();
  t.deepEqual(await socket.values(1), [0]);
  await rig.set(1);
  t.deepEqual(await socket.values(1), [1]);
});

test('a broker that is down at the start is reported', async (t) => {
  const rig = await start(t);
  rig.broker.fail();
  const socket = await rig.join();
  t.like(await socket.next(), { type: 'error', payload: [{ extensions: { code: 'BROKER_UNAVAILABLE' } }] });
});

test('a reader that stops skips to the newest, and is not closed', async (t) => {
  const limits = { maxBufferedBytes: 10_000, stallTimeout: 50 };
  const rig = await start(t, { limits, read: ({ value }) => String(value).padEnd(100_000) });
  const socket = await rig.join();
  await socket.values(1);
  socket.ws.pause();
  for (const value of range(1, 200)) await rig.set(value).then(() => sleep(1));
  socket.ws.resume();
  let count = 1;
  while (Number((await socket.values(1))[0]) !== 200) count++;
  t.true(count < 10, `${count} results`);
});

test('closing the pub/sub completes it, and leaving frees its topics', async (t) => {
  const rig = await start(t);
  const leaver = await rig.join();
  await leaver.values(1);
  leaver.ws.terminate();
  await until(() => rig.broker.topics.size === 0);
  const socket = await rig.join();
  await socket.values(1);
  await rig.pubsub.close();
  t.is((await socket.next()).type, 'complete');
});

test('outside a server it yields at once, and once for each burst', async (t) => {
  const pubsub = createPubSub();
  const source = pubsub.live('t');
  t.deepEqual(await source.next(), { done: false, value: undefined });
  for (const n of range(1, 5)) await pubsub.publish('t', n);
  t.deepEqual(await source.next(), { done: false, value: undefined });
  await pubsub.close();
  t.true((await source.next()).done);
});

test('outside a server it yields after a gap, once every topic is joined again', async (t) => {
  const broker = breakableBroker();
  const pubsub = createPubSub({ broker });
  t.teardown(() => pubsub.close());
  const source = pubsub.live(['a', 'b']);
  await source.next();
  broker.fail();
  const next = source.next();
  t.is(await Promise.race([next, sleep(20, 'waiting')]), 'waiting');
  broker.heal();
  t.deepEqual(await next, { done: false, value: undefined });
  await pubsub.publish('b', 1);
  t.deepEqual(await source.next(), { done: false, value: undefined });
});

test('a wrong argument throws a TypeError that names it', (t) => {
  const pubsub = createPubSub();
  for (const [call, message] of [
    [() => pubsub.live([]), /"topics"/],
    [() => pubsub.subscribe(range(0, 100).map(String)), /"topics".*100/],
    [() => pubsub.subscribe(['a', 1]), /"topics"/],
    [() => pubsub.live('t', { throttle: -1 }), /"throttle"/],
    [() => pubsub.live('t', { throttle: NaN }), /"throttle"/],
    [() => pubsub.live('t', { snapshot() {} }), /"snapshot"/],
    [() => pubsub.subscribe('t', { snapshot: {} }), /"snapshot"/],
    [() => pubsub.subscribe('t', { latest: 'symbol' }), /"latest"/],
  ])
    t.throws(call, { instanceOf: TypeError, message });
});
