import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import test from 'ava';
import { createPubSub } from '../../lib/index.js';
import { range } from '../support/broker.js';
import { gate, serve, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { start } from './fixture.js';
import { startLive } from './live-fixture.js';

const MIB = 1024 * 1024;

function spin() {
  for (const end = performance.now() + 0.2; performance.now() < end;);
}

/** Reads until each of the socket's `count` subscriptions has had a value that starts with `n`. */
async function untilCurrent(socket, count, n) {
  const current = new Set();
  while (current.size < count) {
    const { id, payload } = await socket.next();
    if (parseInt(payload.data.it) === n) current.add(id);
  }
}

test('a socket has one pacing ping in flight, however many live fields it has', async (t) => {
  const rig = await startLive(t, { read: ({ value }) => sleep(1, String(value).padEnd(600)) });
  const socket = await connect(t, rig.wsUrl, undefined, { autoPong: false });
  let unanswered = 0;
  let most = 0;
  socket.ws.on('ping', async (payload) => {
    most = Math.max(most, ++unanswered);
    await sleep(5);
    unanswered--;
    socket.ws.pong(payload);
  });
  for (const id of range(1, 100)) socket.subscribe(String(id), 'subscription { it: own }');
  for (const n of range(1, 3)) await rig.set(n).then(() => untilCurrent(socket, 100, n));
  t.is(most, 1);
});

test('small live results do not cost a ping each', async (t) => {
  const rig = await startLive(t, { read: ({ value }) => String(value).padEnd(60) });
  const socket = await rig.join();
  let pings = 0;
  socket.ws.on('ping', () => pings++);
  await untilCurrent(socket, 1, 0);
  for (const n of range(1, 10)) {
    await sleep(25);
    await rig.set(n);
    await untilCurrent(socket, 1, n);
  }
  t.is(pings, 1, 'Only the first result, whose ping finds the round trip, may have one.');
});

test('a client that confirms nothing is sent about 4 KiB of live results, and then the newest', async (t) => {
  const rig = await startLive(t, { read: ({ value }) => String(value).padEnd(450) });
  const socket = await connect(t, rig.wsUrl, undefined, { autoPong: false });
  const pings = [];
  socket.ws.on('ping', (payload) => pings.push(payload));
  socket.subscribe('1', 'subscription { it: own }');
  const received = [await socket.next()];
  for (const n of range(1, 20)) {
    await rig.set(n);
    await sleep(2);
    received.push(...(await socket.drain()));
  }
  t.true(received.length <= 9, `${received.length} results of about 500 bytes`);
  socket.ws.on('ping', (payload) => socket.ws.pong(payload));
  socket.ws.pong(pings[0]);
  t.is(parseInt((await socket.next()).payload.data.it), 20);
});

test('a busy `latest` feed leaves a live field its turn on the socket', async (t) => {
  const pubsub = createPubSub();
  let clock = 0;
  const { wsUrl } = await serve(t, {
    typeDefs: 'type Query { a: Int } type Subscription { price: String, clock: Int }',
    resolvers: {
      Subscription: {
        price: { subscribe: () => pubsub.subscribe('prices', { latest: ({ key }) => key }) },
        clock: { subscribe: () => pubsub.live('clock'), resolve: () => clock },
      },
    },
    pubsub,
  });
  const socket = await connect(t, wsUrl, undefined, { autoPong: false });
  const pings = [];
  socket.ws.on('ping', (payload) => pings.push(payload));
  socket.subscribe('price', 'subscription { price }');
  socket.subscribe('clock', 'subscription { clock }');
  await socket.next();
  for (const key of range(1, 500)) await pubsub.publish('prices', { key, price: 'x'.repeat(2000) });
  await socket.drain();
  await pubsub.publish('clock', ++clock);

  const received = [];
  for (let pongs = 0; pongs < 4; pongs++) {
    await until(() => pings.length > 0);
    await sleep(10);
    socket.ws.pong(pings.shift());
    received.push(...(await socket.drain()));
  }
  t.like(
    received.find(({ id }) => id === 'clock'),
    { payload: { data: { clock: 1 } } },
  );
  t.true(received.length < 400);
});

test.serial('a reader with many large live fields is not closed for a pause', async (t) => {
  const rig = await startLive(t, { read: ({ value }) => sleep(5, String(value).padEnd(200_000)) });
  const socket = await connect(t, rig.wsUrl);
  socket.ws.pause();
  for (const id of range(1, 100)) socket.subscribe(String(id), 'subscription { it: own }');
  for (const n of range(1, 7)) await sleep(100).then(() => rig.set(n));
  socket.ws.resume();
  await t.notThrowsAsync(untilCurrent(socket, 100, 7));
});

test.serial('a large shared result counts once for all the readers that have paused', async (t) => {
  const limits = { maxTotalBufferedBytes: 24 * MIB };
  const rig = await startLive(t, {
    limits,
    read: ({ value }) => String(value).padEnd(value ? 8 * MIB : 0, 'é'),
  });
  const sockets = await Promise.all(range(1, 4).map(() => rig.join('shared')));
  for (const socket of sockets) await socket.values(1).then(() => socket.ws.pause());
  await rig.set(1);
  await until(() => rig.server.stats().deliveries === 8);
  await nextTurn();
  for (const socket of sockets) socket.ws.resume();
  for (const socket of sockets) t.true((await socket.values(1))[0] === '1'.padEnd(8 * MIB, 'é'));
  t.is(rig.server.stats().slowConsumers, 0);
});

test.serial(
  'past the joint bound, waiting live results are dropped and sent later, and nobody is closed',
  async (t) => {
    const limits = { maxTotalBufferedBytes: 4 * MIB, maxLiveExecutions: 100 };
    const held = gate();
    const rig = await startLive(t, { limits, read: () => held.wait().then(() => '0'.padEnd(200_000)) });
    const sockets = [await connect(t, rig.wsUrl), await connect(t, rig.wsUrl)];
    for (const socket of sockets) {
      socket.ws.pause();
      for (const id of range(1, 50)) socket.subscribe(String(id), 'subscription { it: own }');
    }
    await until(() => rig.state.executions === 100);
    held.release();
    await until(() => rig.server.stats().deliveries >= 100 || rig.server.stats().slowConsumers > 0);
    for (const socket of sockets) socket.ws.resume();
    await Promise.all(sockets.map((socket) => untilCurrent(socket, 50, 0)));
    t.is(rig.server.stats().slowConsumers, 0);
  },
);

for (const field of ['plain', 'shared']) {
  test.serial(`what follows the promises of a fan-out lets other clients in (${field})`, async (t) => {
    const held = gate();
    let started = 0;
    const rig = await start(t, {
      probe: () => (started++, held.wait()),
      socketInterceptors: [{ onResult: spin }],
    });
    const socket = await rig.join('ann', `${field} { probe }`);
    for (const id of range(2, 500))
      socket.subscribe(String(id), `subscription  { note: ${field} { probe } }`);
    await rig.live(500);
    await rig.publish(1);
    await until(() => started === (field === 'plain' ? 500 : 1));
    await sleep(50);
    held.release();
    await nextTurn();
    const { deliveries } = rig.server.stats();
    t.true(deliveries < 250, `${deliveries} deliveries in the first turn`);
    t.is((await socket.take(500)).length, 500);
  });
}

test.serial('async resolvers keep up with a publisher that awaits, behind the work of others', async (t) => {
  const held = gate();
  const crowd = await start(t, { probe: held.wait, socketInterceptors: [{ onResult: spin }] });
  const other = await crowd.join('bob', 'shared { probe }');
  for (const id of range(2, 300)) other.subscribe(String(id), 'subscription { note: shared { probe } }');
  await crowd.live(300);
  const rig = await start(t, { limits: { maxQueuedEvents: 3000 }, probe: async () => null });
  const socket = await rig.join('ann', 'plain { n probe }');
  await crowd.publish(1);
  await held.reached;
  await sleep(20);
  held.release();
  await nextTurn();

  for (const n of range(1, 6000)) await rig.publish(n);
  let last;
  do last = await socket.next();
  while (last.type === 'next' && last.payload.data.note.n < 6000);
  t.like(last, { type: 'next', payload: { data: { note: { n: 6000 } } } });
});
