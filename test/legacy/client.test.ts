import test from 'ava';
import { GraphQLError } from 'graphql';
import { ConnectionStatus, createPubSub, createServer, jwt } from '../../lib/index.js';
import { holdPort } from '../examples/program.js';
import { engine, gate, serve, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { secret, sign } from '../support/tokens.js';
import { legacyClient, start } from './fixture.js';

const EVENTS = 'subscription { events }';
const subscribed = (server, count = 1) => until(() => server.stats().subscriptions === count);

test('it queries, mutates, subscribes and stops', async (t) => {
  const { wsUrl, server, pubsub } = await start(t);
  const { results } = legacyClient(t, wsUrl);
  const echo = { query: 'query ($value: Any) { echo(value: $value) }', variables: { value: 'ñ' } };
  t.deepEqual(await results(echo).all(), [{ data: { echo: 'ñ' } }]);
  t.deepEqual(await results('mutation { run }').all(), [{ data: { run: 'ran' } }]);
  const events = results(EVENTS);
  await subscribed(server);
  for (const n of [1, 2, 3]) pubsub.publish('t', n);
  for (const n of [1, 2, 3]) t.deepEqual(await events.next(), { data: { events: n } });
  events.unsubscribe();
  await subscribed(server, 0);
});

test('it finds each error where its own server puts it, masked', async (t) => {
  const { wsUrl } = await start(t, { run: () => Promise.reject(new Error('A secret.')) });
  const { results } = legacyClient(t, wsUrl);
  const [invalid, ...rest] = await results('{ a b }').all();
  t.deepEqual([invalid.errors.length, rest], [2, []]);
  t.like(await results('{ a }').all(), [{ errors: [{ extensions: { code: 'GRAPHQL_VALIDATION_FAILED' } }] }]);
  t.like(await results('{').all(), [{ failed: { extensions: { code: 'GRAPHQL_PARSE_FAILED' } } }]);
  t.like(await results('{ run }').all(), [
    { data: { run: null }, errors: [{ message: 'Unexpected error.' }] },
  ]);
});

test('it passes the same interceptors', async (t) => {
  const calls = [];
  const interceptor = {
    onConnect: (_, payload) => (calls.push(['connect', payload]), ConnectionStatus.accept({ motd: 'Hi' })),
    onRequest(_, { query }) {
      if (query.includes('run')) throw new GraphQLError('Not that.');
    },
    onResult: (_, id, result) => ({ ...result, extensions: { id } }),
    onComplete: (_, id) => calls.push(['complete', id]),
    onClose: (_, code) => calls.push(['close', code]),
  };
  const { wsUrl } = await start(t, { socketInterceptors: [interceptor] });
  const { client, results, when } = legacyClient(t, wsUrl, { connectionParams: { app: 'old' } });
  t.deepEqual(await when('connected'), { motd: 'Hi' });
  t.deepEqual(await results('{ hello }').all(), [{ data: { hello: 'world' }, extensions: { id: '1' } }]);
  t.like(await results('{ run }').all(), [{ failed: { message: 'Not that.' } }]);
  client.close();
  await until(() => calls.length === 4);
  t.deepEqual(calls, [
    ['connect', { app: 'old' }],
    ['complete', '1'],
    ['complete', '2'],
    ['close', 1000],
  ]);
});

test('an operation that overtakes its connectionParams runs as their user', async (t) => {
  const params = gate();
  const { wsUrl } = await start(t, { authenticate: jwt({ secret }), run: ({ user }) => user?.id });
  const { client, results, when } = legacyClient(t, wsUrl, { connectionParams: params.wait });
  await when('connecting');
  const sent = client.client._socket.bytesWritten;
  const early = results('{ run }');
  await until(() => client.client._socket.bytesWritten > sent);
  params.release({ authToken: await sign({ sub: 'ada' }) });
  t.deepEqual(await early.all(), [{ data: { run: 'ada' } }]);
});

test('a refused client is told why, and nothing that it sent runs', async (t) => {
  const { wsUrl, server } = await start(t, {
    authenticate: jwt({ secret }),
    socketInterceptors: [
      { onConnect: async (_, { banned }) => !banned || ConnectionStatus.reject('Go away.') },
    ],
  });
  for (const [connectionParams, reason] of [
    [{ token: 'bad' }, /token/i],
    [{ banned: true }, /^Go away\.$/],
    [() => Promise.reject(new Error('No keychain.')), /connectionParams/],
  ]) {
    const { results, refusals, when } = legacyClient(t, wsUrl, { connectionParams });
    results('mutation { run }');
    await when('disconnected');
    t.is(refusals.length, 1);
    t.regex(refusals[0], reason);
  }
  t.is(server.stats().operationsStarted, 0);
});

test('it is closed when its token expires, and comes back with a new one', async (t) => {
  const closes = [];
  const users = [];
  const { wsUrl, pubsub, server } = await start(t, {
    authenticate(id) {
      users.push(id);
      return { id, roles: [], claims: {}, expiresAt: Date.now() + (id === 'old' ? 500 : 60_000) };
    },
    resolve: (_, { user }) => user.id,
    socketInterceptors: [{ onClose: (_, code) => closes.push(code) }],
  });
  const connectionParams = () => ({ token: users.length === 0 ? 'old' : 'new' });
  const { results, refusals, when } = legacyClient(t, wsUrl, { connectionParams, reconnect: true });
  const events = results(EVENTS);
  await when('reconnected');
  t.deepEqual(closes, [4403]);
  t.regex(refusals.join(), /expired/);
  await subscribed(server);
  await pubsub.publish('t', 1);
  t.deepEqual(await events.next(), { data: { events: 'new' } });
});

test('disconnectUser closes it', async (t) => {
  const { wsUrl, server } = await start(t, { authenticate: (id) => ({ id, roles: [], claims: {} }) });
  const { refusals, when } = legacyClient(t, wsUrl, { connectionParams: { token: 'ada' } });
  await when('connected');
  await Promise.all([when('disconnected'), server.disconnectUser('ada')]);
  t.regex(refusals.join(), /disconnected/);
});

test.serial('a drain answers its mutation, and its subscription goes on with the next server', async (t) => {
  // uWebSockets.js can take a port again at once only if it was asked for by number.
  const { PORT, release } = await holdPort();
  await release();
  const saving = gate();
  async function listen() {
    const pubsub = createPubSub();
    const server = createServer({
      typeDefs: 'type Query { a: Int } type Mutation { run: String } type Subscription { events: Int }',
      rootValue: { run: saving.wait, events: () => pubsub.subscribe('t') },
      pubsub,
      engine,
      legacyProtocol: true,
    });
    t.teardown(() => server.close({ timeout: 200 }));
    await server.listen({ port: Number(PORT) });
    return { server, pubsub };
  }
  const first = await listen();
  const { results, refusals } = legacyClient(t, `ws://127.0.0.1:${PORT}/graphql`, { reconnect: true });
  const [events, mutation] = [results(EVENTS), results('mutation { run }')];
  await saving.reached;
  const closed = first.server.close();
  saving.release('saved');
  t.deepEqual(await mutation.all(), [{ data: { run: 'saved' } }]);
  await closed;

  const { server, pubsub } = await listen();
  await subscribed(server);
  await pubsub.publish('t', { events: 7 });
  t.deepEqual(await events.next(), { data: { events: 7 } });
  t.deepEqual([server.stats().operationsStarted, refusals], [1, []]);
});

test('it shares one execution with modern clients', async (t) => {
  const pubsub = createPubSub();
  let executions = 0;
  const { wsUrl, server } = await serve(t, {
    typeDefs: 'type Query { a: Int } type Subscription { events: Int @shared }',
    resolvers: {
      Subscription: { events: { subscribe: () => pubsub.subscribe('t'), resolve: (n) => (executions++, n) } },
    },
    pubsub,
    legacyProtocol: true,
  });
  const old = [legacyClient(t, wsUrl).results(EVENTS), legacyClient(t, wsUrl).results(EVENTS)];
  const modern = [await connect(t, wsUrl), await connect(t, wsUrl, undefined, { msgpack: true })];
  for (const socket of modern) socket.subscribe('1', EVENTS);
  await subscribed(server, 4);
  for (const n of [1, 2]) {
    await pubsub.publish('t', n);
    const payload = { data: { events: n } };
    for (const events of old) t.deepEqual(await events.next(), payload);
    for (const socket of modern) t.deepEqual(await socket.next(), { id: '1', type: 'next', payload });
  }
  t.is(executions, 2);
});

test('it gets deferred parts as further results', async (t) => {
  const { wsUrl } = await start(t, { incremental: true });
  t.like(await legacyClient(t, wsUrl).results('{ hello ... @defer { run } }').all(), [
    { data: { hello: 'world' }, hasNext: true },
    { incremental: [{ data: { run: 'ran' } }] },
  ]);
});

test('while the option is off, it is told its name', async (t) => {
  const { wsUrl } = await start(t, { legacyProtocol: false });
  const { client, refusals } = legacyClient(t, wsUrl);
  const [code, reason] = await new Promise((resolve) =>
    client.client.once('close', (...all) => resolve(all)),
  );
  t.regex(refusals.join(), /"legacyProtocol" is off/);
  t.deepEqual([code, String(reason)], [4406, refusals[0]]);
});
