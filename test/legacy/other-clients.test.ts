import test from 'ava';
import { GraphQLError, parse } from 'graphql';
import { gate, serve, until } from '../support/server.js';
import { connectLegacy, data, legacyClient, openLegacy, start } from './fixture.js';

// What clients in other languages send, and the server of subscriptions-transport-ws takes.

const HELLO = { hello: 'world' };
const ACKNOWLEDGED = [{ type: 'connection_ack' }, { type: 'ka' }];

test('ka and pong are ignored, and a message of an unknown type gets an error and no close', async (t) => {
  const socket = await openLegacy(t, (await start(t)).wsUrl);
  socket.send({ type: 'ka' });
  socket.init();
  for (const type of ['ka', 'pong']) socket.send({ type });
  socket.send({ type: 'ping' });
  socket.send({ id: 7, type: 'subscribe' });
  socket.start('1', '{ hello }');
  const payload = {
    message: 'The "type" of a message must be one that a subscriptions-transport-ws client sends.',
  };
  t.deepEqual(await socket.take(5), [
    ...ACKNOWLEDGED,
    { type: 'error', payload },
    { id: 7, type: 'error', payload },
    data('1', HELLO),
  ]);
});

for (const id of [0, 7, 1.5, '7', '', null, undefined]) {
  test(`the id ${JSON.stringify(id)} comes back as it was sent, and stops its subscription`, async (t) => {
    const { wsUrl, server, pubsub } = await start(t);
    const socket = await connectLegacy(t, wsUrl);
    const message = (type, payload?) => JSON.parse(JSON.stringify({ id, type, payload }));
    socket.start(id, '{ hello }');
    t.deepEqual(await socket.take(2), [message('data', { data: HELLO }), message('complete')]);
    socket.start(id, '{ nothing }');
    socket.start(id, '{');
    socket.start(id, undefined);
    t.deepEqual(
      (await socket.take(4)).map((answer) => [answer.id, answer.type]),
      ['data', 'complete', 'error', 'error'].map((type) => [id, type]),
    );
    socket.start(id, 'subscription { events }');
    await until(() => server.stats().subscriptions === 1);
    for (const events of [1, 2]) {
      await pubsub.publish('t', events);
      t.deepEqual(await socket.next(), message('data', { data: { events } }));
    }
    socket.send({ id, type: 'stop' });
    await until(() => server.stats().subscriptions === 0);
  });
}

test('each connection_init is authenticated and acknowledged, and what follows runs as its user', async (t) => {
  async function authenticate(id) {
    if (id === 'bad') throw new GraphQLError('Bad token.');
    return { id, roles: [], claims: {} };
  }
  const { wsUrl } = await start(t, { authenticate, run: ({ user }) => user.id });
  const socket = await openLegacy(t, wsUrl);
  for (const token of ['ann', 'bob']) {
    socket.init({ token });
    socket.start(token, '{ run }');
  }
  t.deepEqual(
    await socket.take(8),
    ['ann', 'bob'].flatMap((id) => [...ACKNOWLEDGED, data(id, { run: id }), { id, type: 'complete' }]),
  );
  socket.init({ token: 'bad' });
  socket.start('3', '{ run }');
  t.is((await socket.closed).code, 4403);
  t.like(socket.inbox, [{ type: 'connection_error' }]);
});

test('a second connection_init whose hook never settles times out', async (t) => {
  const stuck = gate();
  const onConnect = async (_, { hang }) => (hang ? stuck.wait() : true);
  const { wsUrl } = await start(t, {
    socketInterceptors: [{ onConnect }],
    limits: { executionTimeout: 100 },
  });
  const socket = await openLegacy(t, wsUrl);
  socket.init();
  socket.init({ hang: true });
  t.is((await socket.closed).code, 4408);
});

test('a parsed query is served, and one that is no document is an error of its operation', async (t) => {
  const socket = await connectLegacy(t, (await start(t)).wsUrl);
  const text =
    'query ($v: Any = 1.5) { ...F } fragment F on Query { a: echo(value: $v) b: echo(value: """x\n"é" y""") }';
  socket.start('1', parse(text));
  t.deepEqual((await socket.take(2))[0], data('1', { a: 1.5, b: 'x\n"é" y' }));
  for (const query of [
    {},
    { kind: 'Document', definitions: ['\n'] },
    { kind: 'Document', definitions: [{ kind: 'Field' }] },
  ]) {
    socket.start('2', query);
    t.like(await socket.next(), { id: '2', type: 'error' });
  }
});

test('a refused operation reaches the real client as a result with errors, and completes', async (t) => {
  const { wsUrl } = await serve(t, {
    legacyProtocol: true,
    typeDefs: `type Query { dear: Int @cost(complexity: 60000), early: Int @authorize(apply: VALIDATION) }
      type Subscription { guarded: Int @authorize, closed: Int }`,
    rootValue: {
      closed: () => Promise.reject(new GraphQLError('Closed.', { extensions: { code: 'CLOSED' } })),
    },
  });
  const { results } = legacyClient(t, wsUrl);
  for (const [query, code] of [
    ['{ dear }', 'COMPLEXITY_EXCEEDED'],
    ['{ early }', 'AUTH_NOT_AUTHENTICATED'],
    ['subscription { guarded }', 'AUTH_NOT_AUTHENTICATED'],
    ['subscription { closed }', 'CLOSED'],
  ]) {
    t.like(await results(query).all(), [{ errors: [{ extensions: { code } }] }], query);
  }
});
