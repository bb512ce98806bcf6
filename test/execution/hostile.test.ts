import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import test from 'ava';
import { buildSchema, GraphQLError, versionInfo } from 'graphql';
import { gate, post, serve, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { agree, prepare } from './rig.js';

// ava fails this file on any uncaught exception or unhandled rejection.

function revoked() {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}

const unreadable = {
  'a revoked proxy': revoked,
  'a GraphQLError without extensions': () => Object.assign(new GraphQLError('x'), { extensions: undefined }),
  'a GraphQLError whose message is a BigInt': () => Object.assign(new GraphQLError('x'), { message: 1n }),
  'a GraphQLError whose path has no JSON': () => new GraphQLError('x', { path: [1n] }),
  'a GraphQLError with a getter that throws': () =>
    Object.defineProperty(new GraphQLError('x'), 'nodes', { get: () => revoked().nodes }),
};

for (const [name, make] of Object.entries(unreadable)) {
  const raise = () => {
    throw make();
  };

  test(`a resolver that throws ${name} fails its field alone`, async (t) => {
    const { url } = await serve(t, {
      typeDefs: 'type Query { now: Int, later: Int, fine: Int }',
      rootValue: { now: raise, later: async () => raise(), fine: 1 },
    });
    const { body } = await post(url, '{ now later fine }');
    t.deepEqual(body.data, { now: null, later: null, fine: 1 });
    t.deepEqual(
      body.errors.map(({ message, path }) => [message, ...path]),
      ['now', 'later'].map((key) => ['Unexpected error.', key]),
    );
  });

  test(`a context that rejects with ${name} fails its operation alone`, async (t) => {
    const { server, url } = await serve(t, {
      typeDefs: 'type Query { a: Int }',
      context: async () => raise(),
    });
    t.is((await post(url, '{ a }')).body.errors[0].message, 'Unexpected error.');
    t.is(server.stats().operations, 0);
  });
}

for (const [name, error] of Object.entries({
  rejects: () => Promise.reject(new Error('The log is full.')),
  'throws what has no text': () => {
    throw Object.create(null);
  },
})) {
  test(`a logger that ${name} changes no answer`, async (t) => {
    const { url } = await serve(t, {
      typeDefs: 'type Query { a: Int }',
      rootValue: { a: new Error('Broken.') },
      logger: { warn() {}, error },
    });
    t.deepEqual((await post(url, '{ a }')).body.data, { a: null });
  });
}

test('20,000 awaited mutation fields, some of which fail', async (t) => {
  const schema = buildSchema('type Query { a: Int } type Mutation { next: Int }');
  const keys = Array.from({ length: 20_000 }, (_, i) => `k${i}`);
  let calls = 0;
  const next = async () => (calls++ % 1000 === 0 ? new Error('No.') : calls);
  const { cold } = prepare(schema, `mutation { ${keys.map((key) => `${key}: next`)} }`);
  const { data, errors } = JSON.parse(await cold({ next }));
  t.deepEqual(
    Object.entries(data),
    keys.map((key, i) => [key, i % 1000 === 0 ? null : i + 1]),
  );
  t.is(errors.length, 20);
});

const typeDefs = `type Query { box: Box, boxes: [Box], things: [Thing], must: Int!, set: [Int!] }
  type Box { n: Int, inner: Box, list: [[Int]] } union Thing = Box`;
const failing = () => Promise.reject(new Error('Aborted.'));

test('promises inside a value that comes after its client has left are not left unhandled', async (t) => {
  const held = gate();
  const after = (make) => () => held.wait().then(make);
  const { server, wsUrl } = await serve(t, {
    typeDefs,
    rootValue: {
      box: after(() => ({ n: failing(), list: [[failing()], Promise.resolve(new Set([failing()]))] })),
      boxes: after(() => [failing(), { n: failing() }]),
      things: after(() => [{ __typename: 'Box', n: failing() }]),
    },
  });
  const socket = await connect(t, wsUrl);
  socket.subscribe('1', '{ box { n list } boxes { n } things { ... on Box { n } } }');
  await held.reached;
  socket.send({ id: '1', type: 'complete' });
  await until(() => server.stats().operations === 0);
  held.release();
  t.deepEqual(await socket.drain(), []);
});

test('promises inside a value whose parent is null already are not left unhandled', async (t) => {
  const root = () => ({ must: failing, boxes: () => nextTurn().then(() => [failing(), { n: failing() }]) });
  const { cold } = prepare(buildSchema(typeDefs), '{ boxes { n } must }');
  t.is(JSON.parse(await cold(root())).data, null);
  await nextTurn();
});

test('promises deep inside a union that is not written are not left unhandled', async (t) => {
  const thing = () => ({ __typename: 'Box', inner: { inner: Promise.resolve({ n: failing() }) } });
  const root = { must: failing, things: () => nextTurn().then(() => [thing()]) };
  const query = '{ things { ...F } must } fragment F on Box { inner { ... { inner { n } } } }';
  t.is(JSON.parse(await prepare(buildSchema(typeDefs), query).cold(root)).data, null);
  await nextTurn();
});

test('an object that throws when it is looked at is null, alone', async (t) => {
  const unreadable = () => Object.defineProperty({}, 'then', { get: () => revoked().then });
  const root = () => ({ boxes: [{ inner: { n: 1 } }, { inner: unreadable() }] });
  const { data } = await agree(t, buildSchema(typeDefs), '{ boxes { inner { n } } }', { root });
  t.deepEqual(data.boxes, [{ inner: { n: 1 } }, { inner: null }]);
});

test('the rest of a Set that has failed is not left unhandled', async (t) => {
  const { cold } = prepare(buildSchema(typeDefs), '{ set }');
  t.deepEqual(JSON.parse(await cold({ set: new Set([null, failing()]) })).data, { set: null });
  await nextTurn();
});

test('a method is called whatever properties it has', async (t) => {
  const n = Object.assign(() => 1, { call: () => 2 });
  await agree(t, buildSchema('type Query { n: Int }'), '{ n }', { root: () => ({ n }) });
});

test('a query whose own resolver closes the socket starts no resolver later', async (t) => {
  let started = false;
  const { wsUrl } = await serve(t, {
    typeDefs,
    rootValue: { box: async (_, { session }) => (session.close(), { n: () => (started = true) }) },
  });
  const socket = await connect(t, wsUrl);
  socket.subscribe('1', '{ box { n } }');
  await socket.closed;
  t.false(started);
});

test('an operation that is ended from its abort signal times out once', async (t) => {
  const formatted = [];
  const { url, wsUrl } = await serve(t, {
    typeDefs,
    limits: { executionTimeout: 20 },
    formatError: (error) => void formatted.push(error),
    rootValue: {
      box: (_, { session, signal }) =>
        new Promise(() => signal.addEventListener('abort', () => session?.close())),
    },
  });
  const socket = await connect(t, wsUrl);
  socket.subscribe('1', '{ box { n } }');
  await socket.closed;
  formatted.length = 0;
  // Deadlines fall due in order, so one that was left behind would come before this one.
  await post(url, '{ box { n } }');
  t.is(formatted.length, 1);
});

test("a time-out does not run in another operation's AsyncLocalStorage context", async (t) => {
  const storage = new AsyncLocalStorage();
  const seen = [];
  const { url } = await serve(t, {
    typeDefs,
    limits: { executionTimeout: 200 },
    context: () => (storage.enterWith(seen.push('began')), {}),
    formatError: () => void seen.push(storage.getStore()),
    rootValue: { must: async () => 1, box: () => new Promise(() => {}) },
  });
  await post(url, '{ must }');
  await post(url, '{ box { n } }');
  t.deepEqual(seen, ['began', 'began', undefined]);
});

test('a scalar nested thousands deep fails its own field, before MessagePack could choke on it', async (t) => {
  const nest = (depth) => Array.from({ length: depth }).reduce((a) => ({ a }), 1);
  const { server, wsUrl } = await serve(t, {
    typeDefs: 'scalar Json type Query { a: Int } type Subscription { deep(by: Int): Json }',
    resolvers: {
      Subscription: {
        deep: {
          async *subscribe(_, { by }) {
            yield { deep: nest(by) };
          },
        },
      },
    },
  });
  const packed = await connect(t, wsUrl, undefined, { msgpack: true });
  for (let by = 500; by <= 8000; by += 500) {
    packed.subscribe(`${by}`, `subscription { deep(by: ${by}) }`);
    const [{ payload }] = await packed.take(2);
    t.is(payload.errors?.[0].message, by > 500 ? 'Unexpected error.' : undefined);
  }
  t.is(server.stats().operations, 0);
});

test('an endless async iterable, which only graphql 17 takes as a list, is not read past the time-out', async (t) => {
  let reading = false;
  async function* set() {
    try {
      for (reading = true; ; await nextTurn()) yield 1;
    } finally {
      reading = false;
    }
  }
  const { url } = await serve(t, { typeDefs, limits: { executionTimeout: 20 }, rootValue: { set } });
  const { body } = await post(url, '{ set }');
  t.is(
    body.errors[0].extensions.code,
    versionInfo.major >= 17 ? 'EXECUTION_TIMEOUT' : 'INTERNAL_SERVER_ERROR',
  );
  await until(() => !reading);
});
