import { setImmediate as nextTurn } from 'node:timers/promises';
import { inspect } from 'node:util';
import { SpanKind, SpanStatusCode } from '@opentelemetry/api';
import test from 'ava';
import { buildSchema, GraphQLError } from 'graphql';
import { createServer } from '../../lib/index.js';
import { openTelemetry } from '../../lib/otel/index.js';
import { gate, post, until } from '../support/server.js';
import { connect } from '../support/socket.js';
import { idOf, parentOf, serveTraced, work } from './sdk.js';

const typeDefs = /* GraphQL */ `
  type Query {
    hello: String
    echo(text: String, count: Int): String
    broken(text: String): String
    refused(text: String): String
    secret: String @authorize
    books: [Book]
  }
  type Book {
    title: String
    author: String
  }
  type Mutation {
    save: Boolean
  }
`;
const resolvers = {
  Query: {
    hello: () => 'world',
    broken: async (_, { text }) => Promise.reject(new Error(`No row for ${text}`)),
    refused: (_, { text }) => new GraphQLError(`${text} is taken`, { extensions: { code: 'TAKEN' } }),
    secret: () => 'for users',
    books: () => [{ title: 'A' }, { title: 'B' }],
  },
  Book: { author: async ({ title }) => (await nextTurn(), work(`load ${title}`), 'Anon') },
  Mutation: { save: () => true },
};
const app = { typeDefs, resolvers };
const summary = (span) => [span.name, span.attributes['error.type']];

test.serial('an operation has one span, with its type, name and transport', async (t) => {
  const { url, wsUrl, spans, span } = await serveTraced(t, app);
  await post(url, 'query Hi { hello }');
  (await connect(t, wsUrl)).subscribe('1', 'mutation { save }');
  t.deepEqual((await span('mutation')).attributes, {
    'graphql.operation.type': 'mutation',
    'molinillo.transport': 'socket',
  });
  const query = await span('query Hi');
  t.deepEqual(query.attributes, {
    'graphql.operation.type': 'query',
    'graphql.operation.name': 'Hi',
    'molinillo.transport': 'http',
  });
  t.like(query, { kind: SpanKind.SERVER, status: { code: SpanStatusCode.UNSET } });
  t.is(parentOf(query), undefined);
  t.is(spans().length, 2);
});

for (const [transport, withResolvers, wrapped] of [
  ['http', false, false],
  ['socket', false, true],
  ['http', true, true],
  ['socket', true, false],
] as const) {
  const setting = `${transport}${withResolvers ? ', resolvers' : ''}${wrapped ? ', aroundExecution' : ''}`;
  test.serial(`100 users at once, cold and compiled, keep their spans apart (${setting})`, async (t) => {
    const all = gate();
    let waiting = 0;
    const { url, wsUrl, named, spans } = await serveTraced(
      t,
      {
        typeDefs: 'type Query { me: Me } type Me { id: ID }',
        authenticate: async (id) => (await nextTurn(), { id, roles: [], claims: {} }),
        httpInterceptors: [{ onCreate: (_, { user }) => (work(`hook ${user.id}`), nextTurn()) }],
        socketInterceptors: [{ onRequest: (_, { user }) => (work(`hook ${user.id}`), nextTurn()) }],
        aroundExecution: wrapped ? async (_, run) => (await nextTurn(), run()) : undefined,
        resolvers: {
          Query: {
            async me(_, __, { user }) {
              work(`before ${user.id}`);
              // The first runs are interpreted and the later ones compiled, and all are under way at once.
              if (++waiting === 100) all.release();
              await all.wait();
              work(`after ${user.id}`);
              return user;
            },
          },
          Me: { id: ({ id }) => (work(`nested ${id}`), id) },
        },
      },
      { resolvers: withResolvers },
    );
    const query = 'query Me { me { id } }';
    async function ask(id) {
      const authorization = `Bearer ${id}`;
      if (transport === 'http') return (await post(url, query, { authorization })).body;
      const socket = await connect(t, wsUrl, { authorization });
      socket.subscribe('1', query);
      return (await socket.next()).payload;
    }
    const ids = Array.from({ length: 100 }, (_, i) => `u${i}`);
    t.deepEqual(
      await Promise.all(ids.map(ask)),
      ids.map((id) => ({ data: { me: { id } } })),
    );

    await until(() => named('query Me').length === 100);
    const byId = new Map(spans().map((span) => [idOf(span), span]));
    const owners = ids.map((id) => {
      const owner = byId.get(parentOf(named(`hook ${id}`)[0]));
      for (const [step, field] of [
        ['before', 'Query.me'],
        ['after', 'Query.me'],
        ['nested', 'Me.id'],
      ]) {
        const parent = byId.get(parentOf(named(`${step} ${id}`)[0]));
        t.is(parent.name, withResolvers ? field : 'query Me');
        t.is(withResolvers ? parentOf(parent) : idOf(parent), idOf(owner));
      }
      return owner.spanContext().traceId;
    });
    t.is(new Set(owners).size, 100);
  });
}

test.serial('errors give a status and a code, and nothing that quotes a value', async (t) => {
  const { url, spans, named } = await serveTraced(t, { ...app, maskErrors: false }, { resolvers: true });
  const cases = [
    [{ query: '{ echo(text: "hunter2" "hunter2") }' }, 'GraphQL Operation', 'GRAPHQL_PARSE_FAILED'],
    [{ query: '{ echo(count: "hunter2") }' }, 'GraphQL Operation', 'GRAPHQL_VALIDATION_FAILED'],
    [{ query: '{ hello }', operationName: 'is hunter2' }, 'GraphQL Operation', 'BAD_REQUEST'],
    [
      { query: 'query A($n: Int) { echo(count: $n) }', variables: { n: 'hunter2' } },
      'query A',
      'BAD_USER_INPUT',
    ],
    [{ query: 'query B { refused(text: "hunter2") }' }, 'query B', 'TAKEN'],
    [{ query: 'query C { refused broken(text: "hunter2") }' }, 'query C', 'INTERNAL_SERVER_ERROR'],
  ];
  for (const [request, name, code] of cases) {
    t.regex((await post(url, request)).text, /hunter2/);
    t.like(spans().at(-1), {
      name,
      status: { code: SpanStatusCode.ERROR, message: code },
      attributes: { 'error.type': code },
    });
  }
  t.deepEqual([named('Query.refused')[0], named('Query.broken')[0]].map(summary), [
    ['Query.refused', 'TAKEN'],
    ['Query.broken', 'INTERNAL_SERVER_ERROR'],
  ]);
  const recorded = spans().map(({ name, attributes, status, events, links }) => [
    name,
    attributes,
    status,
    events,
    links,
  ]);
  t.notRegex(inspect(recorded, { depth: null }), /hunter2/);
});

test.serial('an operation that a hook refuses keeps the name that the request gave', async (t) => {
  const onCreate = () => Promise.reject(new GraphQLError('No.', { extensions: { code: 'FORBIDDEN' } }));
  const { url, span } = await serveTraced(t, { ...app, httpInterceptors: [{ onCreate }] });
  await post(url, { query: 'query Hi { hello }', operationName: 'Hi' });
  t.like((await span('GraphQL Operation')).attributes, {
    'graphql.operation.name': 'Hi',
    'error.type': 'FORBIDDEN',
  });
});

test.serial('a long name or alias is cut', async (t) => {
  const { url, spans } = await serveTraced(t, app, { resolvers: true });
  const long = 'a'.repeat(1000);
  await post(url, { query: `query ${long} { ${long}: hello }`, operationName: long });
  const [resolver, operation] = spans();
  t.is(resolver.attributes['graphql.field.path'].length, 256);
  t.is(operation.name, `query ${long.slice(0, 256)}`);
  t.is(operation.attributes['graphql.operation.name'].length, 256);
});

test.serial('a time-out is an error, and a client that leaves is none', async (t) => {
  const never = gate();
  const hanging = { typeDefs, resolvers: { Query: { hello: never.wait } } };
  const patient = await serveTraced(t, hanging);
  const socket = await connect(t, patient.wsUrl);
  socket.subscribe('1', 'query Left { hello }');
  await never.reached;
  socket.send({ id: '1', type: 'complete' });
  t.like(await patient.span('query Left'), {
    status: { code: SpanStatusCode.UNSET },
    attributes: { 'molinillo.cancelled': true },
  });

  const hasty = await serveTraced(t, { ...hanging, limits: { executionTimeout: 20 } });
  await post(hasty.url, 'query Slow { hello }');
  t.deepEqual(hasty.spans().map(summary), [['query Slow', 'EXECUTION_TIMEOUT']]);
});

test.serial('each item of a batch has a span, and none is the parent of the next', async (t) => {
  const { url, spans } = await serveTraced(t, { ...app, batching: true });
  const batch = [{ query: 'query A { hello }' }, { query: '{' }, { query: 'mutation B { save }' }];
  await post(url, batch, { accept: 'application/json' });
  await until(() => spans().length === 4);
  t.deepEqual(spans().map(summary), [
    ['query A', undefined],
    ['GraphQL Operation', 'GRAPHQL_PARSE_FAILED'],
    ['mutation B', undefined],
    ['GraphQL Batch', undefined],
  ]);
  const parent = idOf(spans()[3]);
  t.deepEqual(spans().map(parentOf), [parent, parent, parent, undefined]);
});

test.serial('a request whose token is refused has a span with that error', async (t) => {
  const authenticate = () => Promise.reject(new GraphQLError('Bad token.'));
  const { url, spans } = await serveTraced(t, { ...app, authenticate });
  await post(url, '{ hello }', { authorization: 'bad' });
  t.deepEqual(spans().map(summary), [['GraphQL Operation', 'AUTH_NOT_AUTHENTICATED']]);
});

test.serial('the span of an incremental result lasts to its last part, and has its errors', async (t) => {
  const late = gate();
  const broken = () => late.wait().then(() => Promise.reject(new Error('Late')));
  const { wsUrl, named, span } = await serveTraced(t, {
    typeDefs,
    resolvers: [resolvers, { Query: { broken } }],
    incremental: true,
  });
  const socket = await connect(t, wsUrl);
  socket.subscribe('1', 'query Parts { books @stream { ... @defer { author } } ... @defer { broken } }');
  t.true((await socket.next()).payload.hasNext);
  const loads = [await span('load A'), await span('load B')];
  t.deepEqual(named('query Parts'), []);
  late.release();
  const operation = await span('query Parts');
  t.is(operation.attributes['error.type'], 'INTERNAL_SERVER_ERROR');
  t.deepEqual(loads.map(parentOf), [idOf(operation), idOf(operation)]);
});

test.serial('a request for the SDL has no span', async (t) => {
  const { url, spans } = await serveTraced(t, app);
  t.regex(await (await fetch(`${url}?sdl`)).text(), /type Query/);
  t.deepEqual(spans(), []);
});

test.serial('only the resolvers that the application wrote have spans, and their rules hold', async (t) => {
  const { url, spans } = await serveTraced(t, app, { resolvers: true });
  const { body } = await post(
    url,
    '{ __typename __type(name: "Book") { name } echo secret books { title by: author } }',
  );
  t.is(body.data.secret, null);
  const fields = spans().filter((span) => span.attributes['graphql.field.name']);
  t.deepEqual(
    fields.map((span) => [...summary(span), span.attributes['graphql.field.path']]),
    [
      ['Query.secret', 'AUTH_NOT_AUTHENTICATED', 'secret'],
      ['Query.books', undefined, 'books'],
      ['Book.author', undefined, 'books.0.by'],
      ['Book.author', undefined, 'books.1.by'],
    ],
  );
});

test.serial('a method of rootValue has a span, in which a lazy query runs once', async (t) => {
  const lazy = { then: (resolve) => (work('select'), resolve('world')) };
  const { url, named } = await serveTraced(
    t,
    { schema: buildSchema('type Query { hello: String }'), rootValue: { hello: () => lazy } },
    { resolvers: true },
  );
  t.deepEqual((await post(url, '{ hello }')).body, { data: { hello: 'world' } });
  t.deepEqual(named('select').map(parentOf), named('Query.hello').map(idOf));
  t.is(named('select').length, 1);
});

for (const hook of ['onStart', 'onEnd']) {
  test.serial(`a span processor whose ${hook} throws fails no operation`, async (t) => {
    const processor = { onStart() {}, onEnd() {}, [hook]: () => JSON.parse('{') };
    const { url, server } = await serveTraced(t, app, { resolvers: true, processors: [processor] });
    t.deepEqual((await post(url, '{ hello }')).body, { data: { hello: 'world' } });
    t.is(server.stats().operations, 0);
  });
}

test('wrong options are named', (t) => {
  t.throws(() => createServer({ ...app, tracing: true }), {
    message: /"tracing" must be what openTelemetry/,
  });
  t.throws(() => openTelemetry({ resolver: true }), { message: /"resolver" is unknown/ });
});
