import test from 'ava';
import { gate, stockClient, until } from '../support/server.js';
import { connect, openSocket } from '../support/socket.js';
import { ask, complete, inOneWrite, listen, next, start, startConnected } from './fixture.js';

test('the stock client runs a query, a mutation and a subscription', async (t) => {
  const { wsUrl, server, pubsub } = await start(t);
  const client = stockClient(t, wsUrl, { lazy: false, onNonLazyError() {} });
  const first = async (query) => (await client.iterate({ query }).next()).value;
  t.deepEqual(await first('{ hello }'), { data: { hello: 'world' } });
  t.deepEqual(await first('mutation { run }'), { data: { run: 'ran' } });

  const events = client.iterate({ query: 'subscription { events }' });
  await until(() => server.stats().subscriptions === 1);
  await pubsub.publish('t', 1);
  t.deepEqual((await events.next()).value, { data: { events: 1 } });
  await events.return();
  await until(() => server.stats().operations === 0);
});

test('subscribe with no init closes with 4401, and nothing runs', async (t) => {
  const { wsUrl } = await start(t, { run: () => t.fail() });
  const socket = await openSocket(t, wsUrl);
  socket.subscribe('1', '{ run }');
  t.deepEqual(await socket.closed, { code: 4401, reason: 'Unauthorized' });
});

test('subscribe while onConnect is pending closes with 4401, and nothing runs', async (t) => {
  const hold = gate();
  const { wsUrl, server } = await start(t, { socketInterceptors: [{ onConnect: hold.wait }] });
  const socket = await openSocket(t, wsUrl);
  socket.send({ type: 'connection_init' });
  socket.subscribe('1', '{ run }');
  t.is((await socket.closed).code, 4401);
  hold.release();
  await server.close();
  t.is(server.stats().operationsStarted, 0);
  t.deepEqual(socket.inbox, []);
});

test('subscribe from the handler of the ack is accepted', async (t) => {
  const { wsUrl } = await start(t, { socketInterceptors: [{ onConnect: async () => true }] });
  const socket = await openSocket(t, wsUrl);
  socket.ws.once('message', () => socket.subscribe('1', '{ hello }'));
  socket.send({ type: 'connection_init', payload: null });
  t.deepEqual(await socket.take(3), [
    { type: 'connection_ack' },
    next('1', { hello: 'world' }),
    complete('1'),
  ]);
});

for (const [when, onConnect] of [
  ['after the ack', () => true],
  ['before the ack', () => new Promise(() => {})],
]) {
  test(`a second init ${when} closes with 4429`, async (t) => {
    const { wsUrl } = await start(t, { socketInterceptors: [{ onConnect }] });
    const socket = await openSocket(t, wsUrl);
    socket.send({ type: 'connection_init' });
    socket.send({ type: 'connection_init' });
    t.deepEqual(await socket.closed, { code: 4429, reason: 'Too many initialisation requests' });
  });
}

test('the same id twice in one write closes with 4409, and what follows is not run', async (t) => {
  const { socket, server } = await startConnected(t);
  inOneWrite(socket, () => {
    socket.subscribe('a', 'subscription { events }');
    socket.subscribe('a', '{ hello }');
    socket.subscribe('b', '{ hello }');
  });
  t.deepEqual(await socket.closed, { code: 4409, reason: 'Subscriber for a already exists' });
  t.like(server.stats(), { operationsStarted: 1, operations: 0, subscriptions: 0 });
});

test('an id is free again once the server has ended its operation, either way', async (t) => {
  const { socket } = await startConnected(t);
  t.truthy((await ask(socket, '{ nope }')).failed);
  t.deepEqual(await ask(socket, '{ hello }'), { data: { hello: 'world' } });
  t.deepEqual(await ask(socket, '{ run }'), { data: { run: 'ran' } });
});

test('complete for an unknown id, and a pong that nobody asked for, are ignored', async (t) => {
  const { socket } = await startConnected(t);
  socket.send(complete('never'));
  socket.send({ type: 'pong' });
  t.deepEqual(await socket.drain(), []);
});

test('a ping is answered before init too', async (t) => {
  const socket = await openSocket(t, (await start(t)).wsUrl);
  socket.send({ type: 'ping', payload: { n: 1 } });
  t.deepEqual(await socket.next(), { type: 'pong' });
});

test('a syntax error fails its operation alone', async (t) => {
  const { socket, pubsub } = await startConnected(t);
  await listen(socket, 'live');
  t.is((await ask(socket, '{ hello')).failed[0].extensions.code, 'GRAPHQL_PARSE_FAILED');
  await pubsub.publish('t', 1);
  t.deepEqual(await socket.next(), next('live', { events: 1 }));
});

test('a message that breaks the protocol closes with 4400', async (t) => {
  const { wsUrl, logs } = await start(t);
  const texts = ['null', '[]', '{', '', '{"id":"1","type":"subscribe"}', '{"type":"connection_ack"}'];
  for (const text of [...texts, Buffer.of(0xff)]) {
    const socket = await connect(t, wsUrl);
    socket.ws.send(text);
    t.is((await socket.closed).code, 4400, String(text));
  }
  t.deepEqual(logs, []);
});

test('any text is an ordinary id', async (t) => {
  const { socket, pubsub } = await startConnected(t);
  const ids = ['__proto__', 'constructor', 'a"b\\', '\n\u0000', '😀', '\ud800', 'x'.repeat(4096)];
  for (const id of ids) await listen(socket, id);
  for (const n of [1, 2]) {
    await pubsub.publish('t', n);
    t.deepEqual(
      await socket.take(ids.length),
      ids.map((id) => next(id, { events: n })),
    );
  }
});

test('of several subprotocols, the first that the server speaks is echoed', async (t) => {
  const { wsUrl } = await start(t);
  const [json, msgpack] = ['graphql-transport-ws', 'graphql-transport-ws+msgpack'];
  const chosen = async (...protocols) => (await openSocket(t, wsUrl, { protocols })).ws.protocol;
  t.is(await chosen('graphql-ws', json, msgpack), json);
  t.is(await chosen(msgpack, json), msgpack);
});

test('no subprotocol of ours closes with 4406, and makes no session', async (t) => {
  const { wsUrl, server } = await start(t, { socketInterceptors: [{ onClose: () => t.fail() }] });
  for (const protocols of [[], ['graphql-ws', 'other']]) {
    t.is((await (await openSocket(t, wsUrl, { protocols })).closed).code, 4406);
  }
  t.is(server.stats().sockets, 0);
});
