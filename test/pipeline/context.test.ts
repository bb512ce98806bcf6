import { AsyncLocalStorage } from 'node:async_hooks';
import test from 'ava';
import { GraphQLError } from 'graphql';
import { listen, next, startConnected } from '../socket/fixture.js';
import { codeOf, onEachTransport } from './transports.js';

onEachTransport(
  'the context has the built-in keys, and what `context` resolves to',
  async (t, setUp, transport) => {
    const services = {};
    let seen;
    const { send } = await setUp({
      services,
      headers: { 'X-Tenant': 'a' },
      context: async ({ headers }) => ({ tenant: headers['x-tenant'] }),
      run: (context) => void (seen = context),
    });
    await send('{ run }');
    t.like(seen, { user: null, tenant: 'a', headers: { 'x-tenant': 'a' } });
    t.deepEqual(seen.properties, new Map());
    t.is(seen.services, services);
    t.is(seen.session?.url, transport === 'socket' ? '/graphql' : undefined);
    t.true(seen.signal instanceof AbortSignal && !seen.signal.aborted);
    t.is(seen.signal, seen.signal);
  },
);

onEachTransport('`context` may spread the base, extend it in place, or return nothing', async (t, setUp) => {
  const makers = [(base) => ({ ...base, n: 1 }), (base) => Object.assign(base, { n: 2 }), () => {}];
  const { send } = await setUp({ context: (base) => makers.shift()(base), run: ({ n }) => n });
  for (const run of [1, 2, null]) t.deepEqual(await send('{ run }'), { data: { run } });
});

onEachTransport(
  'changing the user or the signal is an error that points to authenticate and setUser',
  async (t, setUp) => {
    let context;
    const { send, logs } = await setUp({
      authenticate: () => {},
      context: (base) => context(base),
      run: () => t.fail(),
    });
    for (const key of ['user', 'signal']) {
      for (context of [async () => ({ [key]: {} }), (base) => void (base[key] = {})]) {
        t.is(codeOf(await send('{ run }')), 'INTERNAL_SERVER_ERROR');
        t.regex(logs.pop().err.message, new RegExp(`"${key}".*authenticate.*setUser`));
      }
    }
  },
);

onEachTransport('a `context` that throws fails the operation before anything runs', async (t, setUp) => {
  const error = new GraphQLError('No.', { extensions: { code: 'MINE' } });
  const { send } = await setUp({ context: () => Promise.reject(error), run: () => t.fail() });
  t.deepEqual(await send('{ run }'), { errors: [{ message: 'No.', extensions: { code: 'MINE' } }] });
});

onEachTransport('each query and mutation gets one new context, and a syntax error none', async (t, setUp) => {
  let made = 0;
  const { send } = await setUp({ context: () => ({ n: ++made }), run: ({ n }) => n });
  t.deepEqual((await send('{ a: run b: run }')).data, { a: 1, b: 1 });
  await send('{ nope');
  t.deepEqual((await send('mutation { a: run b: run }')).data, { a: 2, b: 2 });
});

test('the subscribe step and each event get a new context, with the same properties', async (t) => {
  let made = 0;
  const { socket, pubsub } = await startConnected(t, {
    socketInterceptors: [{ onRequest: (_, request) => request.setProperty('p', 'kept') }],
    context: () => ({ n: ++made }),
    resolve: (_, { n, properties }) => [n, properties.get('p')],
  });
  await listen(socket, '1');
  await Promise.all([pubsub.publish('t', 0), pubsub.publish('t', 0)]);
  t.deepEqual(await socket.take(2), [next('1', { events: [2, 'kept'] }), next('1', { events: [3, 'kept'] })]);
});

test("an event never runs in its publisher's AsyncLocalStorage context", async (t) => {
  const storage = new AsyncLocalStorage();
  const { socket, pubsub } = await startConnected(t, {
    context: () => ({ stored: storage.getStore() ?? 'none' }),
    resolve: async (_, { stored }) => [stored, storage.getStore() ?? 'none'],
    run: () => storage.run('publisher', () => pubsub.publish('t', 0)),
  });
  await listen(socket, '1');
  socket.subscribe('m', 'mutation { run }');
  const event = (await socket.take(3)).find(({ id }) => id === '1');
  t.deepEqual(event, next('1', { events: ['none', 'none'] }));
});
