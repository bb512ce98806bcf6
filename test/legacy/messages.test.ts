import test from 'ava';
import { complete, silentSource } from '../socket/fixture.js';
import { gate, until } from '../support/server.js';
import { openSocket } from '../support/socket.js';
import { connectLegacy, data, openLegacy, start } from './fixture.js';

const ACK = { type: 'connection_ack' };
const KA = { type: 'ka' };
const HELLO = { hello: 'world' };
const MIB = 1024 * 1024;

async function assertClosed(t, socket, code, reason) {
  t.is((await socket.closed).code, code);
  const { type, payload } = socket.inbox.at(-1);
  t.is(type, 'connection_error');
  t.regex(payload.message, reason);
}

test.serial('ka follows the ack, and comes again every ten seconds until the socket closes', async (t) => {
  const { wsUrl, server, logs } = await start(t, { limits: { connectionInitTimeout: 60_000 } });
  const real = { setTimeout, now: performance.now };
  const timers = [];
  let skipped = 0;
  t.teardown(() => ((globalThis.setTimeout = real.setTimeout), (performance.now = real.now)));
  performance.now = () => real.now.call(performance) + skipped;
  globalThis.setTimeout = (callback, delay, ...rest) => {
    if (delay <= 5000 || delay > 10_100) return real.setTimeout(callback, delay, ...rest);
    timers.push(callback);
    return real.setTimeout(() => {});
  };
  const skipTenSeconds = () => ((skipped += 10_000), timers.splice(0).forEach((fire) => fire()));

  const socket = await openLegacy(t, wsUrl);
  socket.init();
  t.deepEqual(await socket.take(2), [ACK, KA]);
  for (let round = 0; round < 3; round++) {
    await until(() => timers.length > 0);
    skipTenSeconds();
    await socket.heard();
    t.deepEqual(socket.inbox.splice(0), [KA]);
  }
  socket.ws.close();
  await until(() => server.stats().sockets === 0);
  skipTenSeconds();
  t.deepEqual([timers, logs], [[], []]);
});

test('a client that offers both gets the modern protocol, in either order', async (t) => {
  const { wsUrl } = await start(t);
  const chosen = async (...protocols) => (await openSocket(t, wsUrl, { protocols })).ws.protocol;
  for (const modern of ['graphql-transport-ws', 'graphql-transport-ws+msgpack']) {
    t.is(await chosen('graphql-ws', modern), modern);
    t.is(await chosen(modern, 'graphql-ws'), modern);
  }
  t.is(await chosen('other', 'graphql-ws'), 'graphql-ws');
});

test('what comes before the ack waits for it, and keeps its order', async (t) => {
  const admitting = gate();
  const source = silentSource();
  const { wsUrl, server } = await start(t, {
    socketInterceptors: [{ onConnect: admitting.wait }],
    subscribe: () => source,
  });
  const socket = await openLegacy(t, wsUrl);
  socket.start('1', '{ hello }');
  socket.start('2', 'subscription { custom }');
  socket.init();
  socket.send({ id: '2', type: 'stop' });
  socket.start('3', 'mutation { run }');
  await socket.heard();
  t.deepEqual([socket.inbox, server.stats().operationsStarted], [[], 0]);
  admitting.release();
  t.deepEqual(await socket.take(6), [
    ACK,
    KA,
    data('1', HELLO),
    complete('1'),
    data('3', { run: 'ran' }),
    complete('3'),
  ]);
  await until(() => source.returns === 1);
});

test('what waits for the ack is bounded on each socket, in number and in size', async (t) => {
  const { wsUrl, server } = await start(t, { limits: { maxOperationsPerSocket: 3, maxRequestBytes: MIB } });
  const [many, large] = [await openLegacy(t, wsUrl), await openLegacy(t, wsUrl)];
  for (const id of '1234') many.start(id, '{ hello }');
  await assertClosed(t, many, 1013, /limits.maxOperationsPerSocket/);
  for (const id of '12') large.start(id, '{ hello }'.padEnd(0.6 * MIB));
  await assertClosed(t, large, 1013, /limits.maxRequestBytes/);
  t.is(server.stats().operationsStarted, 0);
});

test.serial('it is bounded on all sockets together, and a usual client still gets in', async (t) => {
  const { wsUrl, server } = await start(t, { limits: { connectionInitTimeout: 60_000 } });
  async function holding(size) {
    const socket = await openLegacy(t, wsUrl);
    socket.start('1', '{ hello }'.padEnd(size));
    await Promise.race([socket.heard(), socket.closed]);
    return socket;
  }
  const crowd = [];
  while (crowd.length < 8) crowd.push(await holding(8 * MIB - 350));
  await assertClosed(t, await holding(5000), 1013, /all sockets together/);
  const usual = await holding(3000);
  usual.init();
  t.deepEqual(await usual.take(3), [ACK, KA, data('1', HELLO)]);
  crowd[0].ws.terminate();
  await until(() => server.stats().sockets === 8);
  const later = await holding(5000);
  later.init();
  t.deepEqual(await later.take(3), [ACK, KA, data('1', HELLO)]);
});

test('a start with a live id replaces its operation in silence, and so is a stop taken', async (t) => {
  const { wsUrl, pubsub, server } = await start(t);
  const socket = await connectLegacy(t, wsUrl);
  socket.start('1', 'subscription { events(topic: "old") }');
  socket.start('1', 'subscription { events(topic: "new") }');
  socket.send({ id: 'unknown', type: 'stop' });
  await socket.heard();
  await Promise.all([pubsub.publish('old', 1), pubsub.publish('new', 2)]);
  t.deepEqual(await socket.next(), data('1', { events: 2 }));
  socket.send({ id: '1', type: 'stop' });
  socket.start(2, '{ hello }');
  t.deepEqual(await socket.next(), data(2, HELLO));
  t.is(server.stats().subscriptions, 0);
});

test('a bad start gets one error object and no complete, and its socket stays open', async (t) => {
  const { wsUrl } = await start(t, { limits: { maxInputValues: 50 } });
  const socket = await connectLegacy(t, wsUrl);
  socket.send({ id: '1', type: 'start' });
  socket.start('2', '{ hello }', { list: Array(100).fill(0) });
  socket.start('3', '{ hello }');
  t.like(await socket.take(3), [
    { id: '1', type: 'error', payload: { extensions: { code: 'BAD_REQUEST' } } },
    { id: '2', type: 'error', payload: { extensions: { code: 'LIMIT_EXCEEDED' } } },
    data('3', HELLO),
  ]);
});

for (const [message, code, reason] of [
  ['{', 4400, /Invalid JSON/],
  ['[]', 4400, /must be an object/],
  ['{"type":"start","id":{},"payload":{"query":"{ hello }"}}', 4400, /"id"/],
  ['{"type":"stop","id":"1"}'.padEnd(2000), 1009, /limits.maxRequestBytes/],
]) {
  test(`${message.trim()} closes with ${code}, after a connection_error`, async (t) => {
    const { wsUrl } = await start(t, { limits: { maxRequestBytes: 1000 } });
    const socket = await connectLegacy(t, wsUrl);
    socket.ws.send(message);
    await assertClosed(t, socket, code, reason);
  });
}

test('a socket that never sends connection_init is closed, and what it started never runs', async (t) => {
  const { wsUrl, server } = await start(t, { limits: { connectionInitTimeout: 100 } });
  const socket = await openLegacy(t, wsUrl);
  socket.start('1', 'mutation { run }');
  await assertClosed(t, socket, 4408, /limits.connectionInitTimeout/);
  t.is(server.stats().operationsStarted, 0);
});

test('connection_terminate closes the socket and ends its subscriptions', async (t) => {
  const { wsUrl, server } = await start(t);
  const socket = await connectLegacy(t, wsUrl);
  socket.start('1', 'subscription { events }');
  socket.send({ type: 'connection_terminate', payload: null });
  t.is((await socket.closed).code, 1000);
  t.deepEqual([socket.inbox, server.stats().subscriptions], [[], 0]);
});
