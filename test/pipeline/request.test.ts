import test from 'ava';
import { GraphQLError } from 'graphql';
import { ask, startConnected } from '../socket/fixture.js';
import { codeOf, onEachTransport } from './transports.js';

onEachTransport(
  'a request shows what the client sent, read-only, with the user already set',
  async (t, setUp) => {
    let seen;
    const { send } = await setUp({
      authenticate: (id) => ({ id }),
      headers: { authorization: 'Bearer ada' },
      intercept: [(request) => void (seen = request)],
    });
    const sent = {
      query: 'query A($v: Any) { echo(value: $v) }',
      documentId: 'a',
      operationName: 'A',
      variables: { v: 1 },
      extensions: { e: 2 },
    };
    t.deepEqual(await send(sent), { data: { echo: 1 } });
    t.like(seen, { ...sent, user: { id: 'ada' } });
    for (const key of [...Object.keys(sent), 'user'])
      t.throws(() => (seen[key] = null), { instanceOf: TypeError });
  },
);

onEachTransport(
  'interceptors run before the document is read, and a throw stops the rest',
  async (t, setUp) => {
    const { send } = await setUp({
      intercept: [() => Promise.reject(new GraphQLError('No.')), () => t.fail()],
    });
    t.deepEqual(await send('{ broken'), {
      errors: [{ message: 'No.', extensions: { code: 'BAD_REQUEST' } }],
    });
  },
);

onEachTransport('properties are set, tried and replaced, for one operation alone', async (t, setUp) => {
  const changes = [
    (request) => {
      request.setProperty('a', 2);
      t.deepEqual([request.trySetProperty('a', 3), request.trySetProperty('b', 4)], [false, true]);
    },
    (request) => request.setProperties({ c: 5 }),
    (request) => request.setProperties(new Map([[6, 7]])),
    () => {},
  ];
  const { send } = await setUp({
    intercept: [async (request) => request.setProperty('a', 1), (request) => changes.shift()(request)],
    run: ({ properties }) => Object.fromEntries(properties),
  });
  for (const run of [{ a: 2, b: 4 }, { c: 5 }, { 6: 7 }, { a: 1 }])
    t.deepEqual(await send('{ run }'), { data: { run } });
});

test("a request inherits a copy of its session's properties", async (t) => {
  const { socket } = await startConnected(t, {
    socketInterceptors: [
      {
        onConnect: (session) => void session.properties.set('a', 1),
        onRequest(_, request) {
          t.false(request.trySetProperty('a', 2));
          if (request.operationName) request.setProperties({ b: 3 });
        },
      },
    ],
    run: ({ properties }) => Object.fromEntries(properties),
  });
  t.deepEqual((await ask(socket, { query: 'query A { run }', operationName: 'A' })).data.run, { b: 3 });
  t.deepEqual((await ask(socket, '{ run }')).data.run, { a: 1 });
});

onEachTransport('trySetServices beats the default, but not another interceptor', async (t, setUp) => {
  const first = [() => {}, (request) => request.setServices('set'), () => {}];
  const tried = [];
  const { send } = await setUp({
    services: 'default',
    intercept: [
      (request) => first.shift()(request),
      (request) => void (first.length > 0 && tried.push(request.trySetServices('tried'))),
    ],
    run: ({ services }) => services,
  });
  for (const run of ['tried', 'set', 'default']) t.deepEqual(await send('{ run }'), { data: { run } });
  t.deepEqual(tried, [true, false]);
});

onEachTransport('resolvers and @authorize go by the user that was set last', async (t, setUp) => {
  const users = [{ id: 'root', roles: ['admin'] }, null, { id: 7 }];
  const { send } = await setUp({
    typeDefs: 'type Query { me: ID @authorize(roles: ["admin"]) }',
    resolvers: { Query: { me: (_, __, { user }) => user.id } },
    intercept: [
      (request) => request.setUser({ id: 'first' }),
      (request) => (t.is(request.user.id, 'first'), request.setUser(users.shift())),
    ],
  });
  t.deepEqual(await send('{ me }'), { data: { me: 'root' } });
  t.is(codeOf(await send('{ me }')), 'AUTH_NOT_AUTHENTICATED');
  t.is(codeOf(await send('{ me }')), 'INTERNAL_SERVER_ERROR');
});

test('session.setUser in onRequest holds from that operation on; request.setUser for it alone', async (t) => {
  const changes = [
    (session) => session.setUser({ id: 'session' }),
    (_, request) => request.setUser({ id: 'request' }),
    () => {},
  ];
  const { socket } = await startConnected(t, {
    socketInterceptors: [{ onRequest: (...args) => changes.shift()(...args) }],
    run: ({ user }) => user.id,
  });
  for (const run of ['session', 'request', 'session'])
    t.deepEqual(await ask(socket, '{ run }'), { data: { run } });
});

onEachTransport('what is set after the interceptors have returned has no effect', async (t, setUp) => {
  let kept;
  const { send } = await setUp({
    intercept: [(request) => void (kept = request)],
    run({ properties }) {
      kept.setUser({ id: 'late' });
      kept.setProperty('late', 1);
      return [kept.user, properties.size, kept.trySetServices(1)];
    },
  });
  t.deepEqual((await send('{ run }')).data.run, [null, 0, false]);
});
